package proxy

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// call is one request from outside any dialog, and all that follows from it.
type call struct {
	record  CallRecord
	shard   *shard
	next    *call // with the same Call-ID, such as one that a carrier sent back in
	id      uint64
	dialogs []*dialog
	slots   []limit.Scope
	// answerRules edit the 2xx when it is retransmitted, until its ACK.
	answerRules *rules.BranchState

	context     *responseContext // until the caller has a final response
	supervision *supervision     // nil for a call that the edge never ends by itself
	hangup      *hangup          // nil until the edge decides to end it

	timer           transaction.Timer
	sessionInterval time.Duration // zero without a session timer
	kind            callKind
	ack             ackState
	inJournal       bool
	withheld        bool
}

// callKind says whether a call is listed, limited and logged.
type callKind uint8

const (
	// uncounted was not begun by an INVITE, or was restored from a token and is not yet seen to be up.
	uncounted callKind = iota
	// counted is a telephone call that is known to be in progress.
	counted
	// lingering was hung up, and is in memory again only for a late message. It is never counted.
	lingering
)

// ackState says whether an answered call still waits for the ACK of its 2xx (RFC 3261 section 13.3.1.4).
type ackState uint8

const (
	awaitingACK  ackState = iota
	acknowledged          // or it needs no ACK, or later requests have shown that it is up
)

func (c *call) count() {
	c.kind = counted
	c.shard.proxy.active.Add(1)
}

func (c *call) dialog(calleeTag string) *dialog {
	for _, d := range c.dialogs {
		if d.calleeTag == calleeTag {
			return d
		}
	}
	return nil
}

// addDialog has a limit, so that a callee cannot fill the memory with tags. Past it, tokens alone serve.
func (c *call) addDialog(d *dialog) {
	const mostForks = 32
	room := mostForks
	if d.isConfirmed() {
		room = 2 * mostForks
	}

	if len(c.dialogs) < room {
		c.dialogs = append(c.dialogs, d)
	}
}

func (c *call) removeDialog(d *dialog) {
	c.dialogs = slices.DeleteFunc(c.dialogs, func(other *dialog) bool { return other == d })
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

// restartTimer restarts the wait after which a silent call is forgotten. Its tokens still route it afterwards.
func (c *call) restartTimer() {
	if c.record.State != Answered {
		return // its INVITE has a timer
	}

	wait := c.shard.proxy.settings.Load().DialogTimeout.Std()
	switch {
	case c.ack == awaitingACK:
		wait = min(wait, 2*transaction.Timeout)
	case c.sessionInterval != 0:
		wait = c.sessionInterval + transaction.Timeout
	}
	c.shard.loop.Set(&c.timer, wait, c)
}

// Expire ends a call whose ACK or BYE never came.
func (c *call) Expire() {
	switch {
	case c.hangup != nil:
		c.hangup.Expire()
	case c.maxDuration() != 0: // it may still be up, so it stays within reach until then
		c.release(func(limit.Scope) bool { return true })
		c.releaseClaims(func(budget.ID) bool { return true })
		c.updateJournal()
	case c.ack == awaitingACK:
		c.end(NoACK, "")
	default:
		c.end(Expired, "")
	}
}

// endDialog ends the call too, unless another fork of it was answered.
func (c *call) endDialog(d *dialog, at time.Time, cause Cause, detail string) {
	c.removeDialog(d)
	byBye := cause == CallerHungUp || cause == CalleeHungUp
	if byBye {
		c.shard.rememberBye(c.id, d.calleeTag)
	}

	wasLast := d.isConfirmed() && !slices.ContainsFunc(c.dialogs, (*dialog).isConfirmed)
	if c.record.State != Answered || !wasLast {
		d.leaveMedia()
		c.updateJournal()
		return
	}
	if at.Before(c.record.Answered) { // the BYE crossed the answer
		at = c.record.Answered
	}
	c.endAt(at, cause, detail)

	// A transfer's last NOTIFY still needs its id translated.
	if byBye && len(d.sequence.refers) > 0 {
		d.call = c.shard.restoreCall(&d.sealed, CallRecord{CallID: c.record.CallID})
		d.call.kind = lingering
		d.call.addDialog(d)
	}
}

func (c *call) end(cause Cause, detail string) { c.endAt(time.Now(), cause, detail) }

// endAt is the one way out for a call, so that its slots are always freed.
func (c *call) endAt(at time.Time, cause Cause, detail string) {
	if c.record.State == Ended {
		return
	}
	c.record.State = Ended
	c.record.Ended = at
	c.record.Cause = cause
	c.record.Detail = detail

	c.shard.loop.Clear(&c.timer)
	if c.hangup != nil {
		c.shard.loop.Clear(&c.hangup.timer)
	}
	c.context = nil
	c.endSupervision()
	c.shard.remove(c)
	c.release(func(limit.Scope) bool { return true })
	if c.inJournal {
		c.shard.proxy.journal.Delete(c.id)
	}
	if c.kind == counted {
		c.shard.proxy.active.Add(-1)
	}
	c.reportProgress()

	if m := c.shard.media[c.id]; m != nil {
		c.endMedia(m)
	} else if c.kind == counted {
		c.shard.proxy.reportEnd(&c.record)
	}
}

// reportEnd counts and logs the end of a telephone call.
func (p *Proxy) reportEnd(record *CallRecord) {
	p.Ended.Add(string(record.Cause))

	attrs := append(make([]slog.Attr, 0, 10),
		slog.String("call_id", record.CallID),
		slog.String("direction", string(record.Direction)),
		slog.String("trunk", record.Trunk),
		slog.String("from", record.From),
		slog.String("to", record.To),
		slog.Int("status", record.Status),
		slog.String("reason", string(record.Cause)))
	if !record.Answered.IsZero() {
		attrs = append(attrs, slog.Duration("talk_time", record.Ended.Sub(record.Answered).Round(time.Millisecond)))
	}
	if record.Detail != "" {
		attrs = append(attrs, slog.String("detail", record.Detail))
	}
	if record.Media != nil && record.Media.OneWay {
		attrs = append(attrs, slog.Bool("one_way_audio", true))
	}
	p.log.LogAttrs(context.Background(), slog.LevelInfo, "call ended", attrs...)

	if p.OnEnd != nil {
		// The final response is still to be sent, whatever happens here.
		_ = fault.Edge.Contain(p.log, func() { p.OnEnd(record) })
	}
}
