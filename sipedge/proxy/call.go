package proxy

import (
	"context"
	"hash/maphash"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// call is one request from outside any dialog, and all that follows from it.
type call struct {
	Call
	shard   *shard
	next    *call // with the same Call-ID, such as one that a carrier sent back in
	id      uint64
	dialogs []*dialog
	slots   []limit.Scope
	// answering edits the 2xx when it is repeated, until its ACK.
	answering *rules.Attempt

	timer   transaction.Timer
	idle    time.Duration // the session interval, if there is one
	acked   bool
	counted bool // it is a telephone call, known to be in progress
	stored  bool // in the journal
	hungUp  bool // it is here again only for a late message
}

func (s *shard) add(c *call) {
	c.shard, c.next = s, s.calls[c.CallID]
	s.calls[c.CallID] = c
}

func (s *shard) find(callID string, id uint64) *call {
	c := s.calls[callID]
	for c != nil && c.id != id {
		c = c.next
	}
	return c
}

func (s *shard) remove(c *call) {
	switch before := s.calls[c.CallID]; {
	case before != c:
		for before.next != c {
			before = before.next
		}
		before.next = c.next
	case c.next != nil:
		s.calls[c.CallID] = c.next
	default:
		delete(s.calls, c.CallID)
	}
}

func (c *call) count() {
	c.counted = true
	c.shard.active.Add(1)
}

func (c *call) dialog(calleeTag string) *dialog {
	if i := slices.IndexFunc(c.dialogs, func(d *dialog) bool { return d.calleeTag == calleeTag }); i >= 0 {
		return c.dialogs[i]
	}
	return nil
}

// sessionInterval reads the session timer (RFC 4028) from a 2xx. Without one it is 0.
func sessionInterval(response *sip.Message) time.Duration {
	value, _ := sip.CutParams(response.Header("Session-Expires"))
	if value == "" {
		return 0
	}
	seconds, _ := strconv.ParseUint(value, 10, 24)
	return time.Duration(seconds) * time.Second
}

// touch restarts the wait after which a silent call is forgotten. Its tokens still route it afterwards.
func (c *call) touch() {
	if c.State != Answered {
		return // its INVITE has a timer
	}
	wait := c.shard.settings.Load().DialogTimeout.Std()
	if !c.acked {
		wait = min(wait, 2*transaction.Timeout)
	} else if c.idle != 0 {
		wait = c.idle + transaction.Timeout
	}
	c.shard.loop.Set(&c.timer, wait, c)
}

// Expire ends a call whose ACK or BYE never came.
func (c *call) Expire() {
	if c.acked {
		c.end(Expired, "")
	} else {
		c.end(NoACK, "")
	}
}

// endDialog ends the call too, unless another fork of it was answered.
func (c *call) endDialog(d *dialog, at time.Time, cause Cause, detail string) {
	c.dialogs = slices.DeleteFunc(c.dialogs, func(other *dialog) bool { return other == d })
	s, hungUp := c.shard, cause == CallerHungUp || cause == CalleeHungUp
	if hungUp {
		s.loop.Remember(s.tombstone(c.id, d.calleeTag))
	}
	if c.State != Answered || !d.confirmed || slices.ContainsFunc(c.dialogs, func(other *dialog) bool { return other.confirmed }) {
		return
	}
	if at.Before(c.Answered) { // the BYE crossed the answer
		at = c.Answered
	}
	c.endAt(at, cause, detail)
	if hungUp && len(d.sequence.refers) > 0 { // a transfer's last NOTIFY still needs its id translated
		d.call = s.restoreCall(&d.Dialog, Call{CallID: c.CallID})
		d.call.hungUp = true
		d.keep()
	}
}

// tombstone is the key by which the loop remembers that a dialog was hung up.
func (s *shard) tombstone(call uint64, calleeTag string) uint64 {
	return call ^ maphash.String(s.seed, calleeTag)
}

func (d *dialog) wasHungUp() bool {
	s := d.call.shard
	return s.loop.Remembers(s.tombstone(d.Call, d.calleeTag))
}

func (c *call) end(cause Cause, detail string) { c.endAt(time.Now(), cause, detail) }

// endAt is the one way out for a call, so that its slots are always freed.
func (c *call) endAt(at time.Time, cause Cause, detail string) {
	if c.State == Ended {
		return
	}
	s := c.shard
	c.State, c.Ended, c.Cause, c.Detail = Ended, at, cause, detail
	s.loop.Clear(&c.timer)
	s.remove(c)
	c.release(func(limit.Scope) bool { return true })
	if c.stored {
		s.Journal.Delete(c.id)
	}
	if c.counted {
		s.active.Add(-1)
		s.Ended.Add(string(cause))
		c.log()
		if s.OnEnd != nil {
			s.OnEnd(&c.Call)
		}
	}
}

func (c *call) log() {
	attrs := append(make([]slog.Attr, 0, 10),
		slog.String("call_id", c.CallID), slog.String("direction", string(c.Direction)), slog.String("trunk", c.Trunk),
		slog.String("from", c.From), slog.String("to", c.To), slog.Int("status", c.Status), slog.String("reason", string(c.Cause)))
	if !c.Answered.IsZero() {
		attrs = append(attrs, slog.Duration("talk_time", c.Ended.Sub(c.Answered).Round(time.Millisecond)))
	}
	if c.Detail != "" {
		attrs = append(attrs, slog.String("detail", c.Detail))
	}
	c.shard.Log.LogAttrs(context.Background(), slog.LevelInfo, "call ended", attrs...)
}

// describe copies what a listing shows of a call, so that the message's text is not kept.
func describe(m *sip.Message, outbound bool, from, to sip.URI) Call {
	return Call{
		CallID: strings.Clone(m.Get(sip.CallID)), Direction: direction(outbound), State: Calling, Started: time.Now(),
		From: strings.Clone(from.Number()), To: strings.Clone(to.Number()),
	}
}
