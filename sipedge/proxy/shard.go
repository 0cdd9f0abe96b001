package proxy

import (
	"hash/maphash"
	"math/rand/v2"

	"pbxmate/sipedge/media"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip/transaction"
)

// shard is the calls of one loop, and is used only on that loop.
type shard struct {
	proxy *Proxy
	loop  *transaction.Loop
	calls map[string]*call       // by Call-ID; more with the same one are chained
	media map[uint64]*media.Call // by call, for those that use a relay

	retryCSeqs, seriesCSeqs recentCSeqs
	ringing                 ringingWriter
	resumed                 []*resumedInvite // that are still pending
	journalled              allowance
	variables               variable.Scope // for the budgets of a call without rules; kept to save an allocation
}

func newShard(p *Proxy, loop *transaction.Loop) *shard {
	return &shard{
		proxy: p, loop: loop, calls: map[string]*call{}, media: map[uint64]*media.Call{},
		retryCSeqs:  recentCSeqs{loop: loop, memory: retryMemory},
		seriesCSeqs: recentCSeqs{loop: loop, memory: seriesMemory},
	}
}

// unusedCallNumber names a new call in the way that takes least room in a token, if it can.
func (s *shard) unusedCallNumber(record *CallRecord) uint64 {
	id := token.CallNumber(record.CallID, record.Started.UnixMilli(), uint8(rand.Uint32()))
	if s.find(record.CallID, id) != nil {
		return rand.Uint64()
	}
	return id
}

func (s *shard) add(c *call) {
	c.shard = s
	c.next = s.calls[c.record.CallID]
	s.calls[c.record.CallID] = c
}

func (s *shard) find(callID string, id uint64) *call {
	c := s.calls[callID]
	for c != nil && c.id != id {
		c = c.next
	}
	return c
}

func (s *shard) remove(c *call) {
	callID := c.record.CallID
	before := s.calls[callID]

	switch {
	case before != c:
		for before.next != c {
			before = before.next
		}
		before.next = c.next
	case c.next != nil:
		s.calls[callID] = c.next
	default:
		delete(s.calls, callID)
	}
}

// rememberBye keeps a dialog's token from reviving it, for as long as the loop keeps a completed transaction.
func (s *shard) rememberBye(call uint64, calleeTag string) {
	s.loop.Remember(s.byeKey(call, calleeTag))
}

func (s *shard) remembersBye(call uint64, calleeTag string) bool {
	return s.loop.Remembers(s.byeKey(call, calleeTag))
}

func (s *shard) byeKey(call uint64, calleeTag string) uint64 {
	return call ^ maphash.String(s.proxy.seed, calleeTag)
}
