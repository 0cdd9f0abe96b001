package proxy

import (
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// matchDialog forwards a request within a dialog, if it proves that it belongs there (RFC 3261 section 12.2.2).
//
// The proof is the token in its Route, which opens only for its Call-ID and To tag.
// The dialog itself need not be in memory: the token has enough to rebuild it.
func (s *shard) matchDialog(in *transaction.Incoming) {
	p := s.proxy
	text, routed := takeToken(in.Request)
	opened, d, proven := s.findDialog(in.Request, text, routed)

	switch {
	case !proven:
		p.refuseUnproven(in, routed)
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
	if d == nil {
		d = s.restoreDialog(&opened, request, opened.Holder)
	}
	if routed {
		d.recoverInviteCSeq(&opened)
	}
	d.forward(in, request, opened.Holder)
}

// findDialog opens a request's token, and finds its dialog, which is nil if it is not in memory.
func (s *shard) findDialog(request *sip.Message, text string, routed bool) (_ token.Token, _ *dialog, proven bool) {
	if !routed {
		// A client that ignores Record-Route has only its tags to show.
		d, sender := s.dialogByTags(request)
		if d == nil {
			return token.Token{}, nil, false
		}
		return token.Token{Dialog: d.sealed, Holder: sender}, d, true
	}

	opened, err := s.proxy.sealer.Open(text, request.Get(sip.CallID), request.Tag(sip.To))
	if err != nil {
		return token.Token{}, nil, false
	}
	return opened, s.dialogByToken(request, &opened, opened.Holder), true
}

// dialogByToken finds a dialog in memory, for a message of a transaction that requester began.
func (s *shard) dialogByToken(m *sip.Message, opened *token.Token, requester token.Side) *dialog {
	c := s.find(m.Get(sip.CallID), opened.Dialog.Call)
	if c == nil {
		return nil
	}
	return c.dialog(tagOf(m, token.Callee, requester))
}

// dialogByTags finds a dialog in memory by its Call-ID and tags, and says which side is in the message's From.
func (s *shard) dialogByTags(m *sip.Message) (*dialog, token.Side) {
	for c := s.calls[m.Get(sip.CallID)]; c != nil; c = c.next {
		for _, requester := range [...]token.Side{token.Caller, token.Callee} {
			d := c.dialog(tagOf(m, token.Callee, requester))
			if d != nil && d.callerTag == tagOf(m, token.Caller, requester) {
				return d, requester
			}
		}
	}
	return nil, token.Caller
}

func (p *Proxy) refuseUnproven(in *transaction.Incoming, routed bool) {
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
