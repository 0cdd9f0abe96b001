package proxy

import (
	"hash/maphash"
	"net/netip"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
)

// How long the last CSeq toward a carrier is remembered, at least.
const (
	// retryMemory is for an INVITE, which is tried again at once if at all (RFC 3261 section 8.1.3.5).
	retryMemory = transaction.Timeout
	// seriesMemory is for requests such as MESSAGE and PUBLISH, which reuse a Call-ID at their leisure.
	seriesMemory = 2 * time.Hour
)

// recentCSeqs follows the highest CSeq that each carrier's host was sent with each Call-ID and From tag.
// Outside a dialog too the next must be higher, or it is taken for a merged request (section 8.2.2.2).
// The entries are forgotten a generation at a time.
type recentCSeqs struct {
	loop              *transaction.Loop
	memory            time.Duration
	current, previous map[uint64]uint32
	timer             transaction.Timer
}

// lowestUnused is zero for a key that is not remembered. Zero is a CSeq like any other.
func (r *recentCSeqs) lowestUnused(key uint64) uint32 { return max(r.current[key], r.previous[key]) }

func (r *recentCSeqs) note(key uint64, number uint32) {
	const mostInAGeneration = 1 << 17
	if len(r.current) >= mostInAGeneration {
		r.Expire()
	}
	if r.current == nil {
		r.current = map[uint64]uint32{}
		r.loop.Set(&r.timer, r.memory, r)
	}

	r.current[key] = max(number+1, r.lowestUnused(key))
}

// Expire forgets the older generation.
func (r *recentCSeqs) Expire() {
	r.previous, r.current = r.current, nil
	if r.previous != nil {
		r.loop.Set(&r.timer, r.memory, r)
	}
}

func (s *shard) cseqKey(request *sip.Message, to transport.Flow) uint64 {
	type series struct {
		callID, fromTag string
		host            netip.Addr
	}
	return maphash.Comparable(s.proxy.seed, series{request.Get(sip.CallID), request.Tag(sip.From), to.Remote.Addr.Addr()})
}

// risingCSeq is wanted, unless the carrier has lately been sent that number or a higher one.
func (r *forwardedRequest) risingCSeq(wanted uint32) uint32 {
	s := r.shard
	key := s.cseqKey(r.request, r.flow)
	unused := max(s.retryCSeqs.lowestUnused(key), s.seriesCSeqs.lowestUnused(key))
	if unused > lastRisingCSeq {
		return wanted
	}
	return max(wanted, unused)
}

// noteCSeq remembers the number of a request to a carrier.
func (r *forwardedRequest) noteCSeq() {
	if r.account == nil {
		return
	}

	s := r.shard
	number, method := r.request.CSeq()
	recent := &s.seriesCSeqs
	if method == sip.INVITE || r.request.Tag(sip.To) != "" {
		recent = &s.retryCSeqs
	}
	recent.note(s.cseqKey(r.request, r.flow), number)
}
