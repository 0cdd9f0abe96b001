package proxy

import (
	"iter"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// matchDialog forwards a request within a dialog, if it proves that it belongs there (RFC 3261 section 12.2.2).
//
// The proof is its source, with either the token in its Route, which opens only for its Call-ID and To tag,
// or the tags of a dialog in memory. With a token the dialog need not be in memory, since that has enough to rebuild it.
func (s *shard) matchDialog(in *transaction.Incoming) {
	p := s.proxy
	match, proven := s.findDialog(in)
	opened, d := match.opened, match.dialog

	switch {
	case !proven:
		p.refuseUnproven(in)
		return
	case !p.isFromHolder(in, &opened, d):
		p.refuse(in, refuseStranger)
		return
	case !s.tagsMatch(in.Request, &opened, d):
		p.refuse(in, refuseNoDialog)
		return
	}

	passed := p.checkForwarding(in, inDialogShare)
	if !passed {
		return
	}

	request := in.Request.Clone()
	p.removeOwnRoute(request, in.Flow)
	if d == nil {
		d = s.restoreDialog(&opened, request, opened.Holder)
	}
	if match.byToken {
		d.recoverInviteCSeq(&opened)
	}
	d.forward(in, request, opened.Holder)
}

// dialogMatch ties a request to its dialog.
type dialogMatch struct {
	opened  token.Token // as the request's sender was given it
	dialog  *dialog     // nil if it is not in memory
	byToken bool
}

func (s *shard) findDialog(in *transaction.Incoming) (_ dialogMatch, proven bool) {
	request := in.Request
	opened, err := s.proxy.sealer.Open(routeToken(request), request.Get(sip.CallID), request.Tag(sip.To))
	if err == nil {
		return dialogMatch{opened: opened, dialog: s.dialogByToken(request, &opened, opened.Holder), byToken: true}, true
	}

	// A peer that drops or damages the Route has only its tags to show.
	for d, sender := range s.dialogsByTags(request) {
		if s.proxy.trusts(&d.sealed, sender, in.Flow.Remote, request) {
			return dialogMatch{opened: token.Token{Dialog: d.sealed, Holder: sender}, dialog: d}, true
		}
	}
	return dialogMatch{}, false
}

// isWithinDialog knows that a peer of RFC 2543 has no tag, so that a request to it has none in To (section 12.1.1).
func (s *shard) isWithinDialog(in *transaction.Incoming) bool {
	if in.Request.Method == sip.ACK || in.Request.Tag(sip.To) != "" {
		return true
	}
	_, proven := s.findDialog(in)
	return proven
}

// dialogByToken finds a dialog in memory, for a message of a transaction that requester began.
func (s *shard) dialogByToken(m *sip.Message, opened *token.Token, requester token.Side) *dialog {
	c := s.find(m.Get(sip.CallID), opened.Dialog.Call)
	if c == nil {
		return nil
	}
	return c.dialog(tagOf(m, token.Callee, requester))
}

// dialogsByTags yields the dialogs in memory with a message's Call-ID and tags, and the side that is in its From.
// A call that a carrier sent back in has two.
func (s *shard) dialogsByTags(m *sip.Message) iter.Seq2[*dialog, token.Side] {
	return func(yield func(*dialog, token.Side) bool) {
		for c := s.calls[m.Get(sip.CallID)]; c != nil; c = c.next {
			for _, requester := range [...]token.Side{token.Caller, token.Callee} {
				d := c.dialog(tagOf(m, token.Callee, requester))
				if d != nil && d.callerTag == tagOf(m, token.Caller, requester) && !yield(d, requester) {
					return
				}
			}
		}
	}
}

func (p *Proxy) refuseUnproven(in *transaction.Incoming) {
	routed := in.Request.Index(sip.Route) >= 0 || routeToken(in.Request) != ""

	switch {
	case isStranger(p.identify(in.Flow.Remote, in.Request)):
		p.refuse(in, refuseStranger)
	case routed:
		p.refuse(in, refuseForged)
	default:
		p.refuse(in, refuseNoDialog)
	}
}

// isFromHolder reports whether a request comes from the side that was given
// its token: from where that side was then, or from where d has it now.
func (p *Proxy) isFromHolder(in *transaction.Incoming, opened *token.Token, d *dialog) bool {
	if p.trusts(&opened.Dialog, opened.Holder, in.Flow.Remote, in.Request) {
		return true
	}
	return d != nil && p.trusts(&d.sealed, opened.Holder, in.Flow.Remote, in.Request)
}

// tagsMatch is false for a good token with tags that the edge knows to be wrong, or of a dialog that was hung up.
func (s *shard) tagsMatch(request *sip.Message, opened *token.Token, d *dialog) bool {
	if s.remembersBye(opened.Dialog.Call, tagOf(request, token.Callee, opened.Holder)) {
		// BYEs cross, and the NOTIFYs of a transfer outlive the call.
		return request.Method == sip.ACK || request.Method == sip.BYE || request.Method == sip.NOTIFY
	}
	if d != nil {
		return d.callerTag == tagOf(request, token.Caller, opened.Holder)
	}

	// Of a telephone call that was answered here, every dialog is in memory.
	c := s.find(request.Get(sip.CallID), opened.Dialog.Call)
	answeredHere := c != nil && !c.record.Restored && c.record.State == Answered
	return !answeredHere || !opened.Dialog.IsCall
}
