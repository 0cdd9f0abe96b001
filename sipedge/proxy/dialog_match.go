package proxy

import (
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// inDialog passes a request within a dialog, if it proves that it belongs there.
func (s *shard) inDialog(in *transaction.Incoming) {
	original := in.Request
	text, routed := takeToken(original)
	opened, err := s.Sealer.Open(text, original.Get(sip.CallID), original.Tag(sip.To))
	var d *dialog
	if !routed { // a client that ignores Record-Route
		if d, opened.Holder = s.remembered(original); d != nil {
			opened.Dialog, err = d.Dialog, nil
		}
	}
	from := opened.Holder
	if err == nil && d == nil {
		if c := s.find(original.Get(sip.CallID), opened.Call); c != nil {
			d = c.dialog(original.Tag(headerOf(token.Callee, from)))
		}
	}
	switch {
	case err != nil:
		s.refuseUnproven(in, routed)
	case !s.trusts(&opened.Dialog, from, in.Flow.Remote, original) && (d == nil || !s.trusts(&d.Dialog, from, in.Flow.Remote, original)):
		s.refuse(in, refuseStranger)
	case !s.mayJoin(d, &opened, original):
		s.refuse(in, refuseNoDialog)
	case s.mayRelay(in, 2):
		request := original.Clone()
		if d == nil {
			d = s.restore(&opened, request, from)
		}
		if _, ok := d.sequence.invites.toCarrier(opened.InviteIn); !ok && routed && d.Outbound && from == token.Caller && d.sequence.state == forgotten {
			d.sequence.invites.note(opened.InviteIn, opened.InviteOut)
		}
		d.forward(in, request, from)
	}
}

func (s *shard) refuseUnproven(in *transaction.Incoming, routed bool) {
	switch source := s.identify(in.Flow.Remote, in.Request); {
	case source.PBX == nil && source.Trunk == nil:
		s.refuse(in, refuseStranger)
	case routed:
		s.refuse(in, refuseForged)
	default:
		s.refuse(in, refuseNoDialog)
	}
}

// remembered finds a dialog in memory by a message's tags, and which side is in its From.
func (s *shard) remembered(m *sip.Message) (*dialog, token.Side) {
	for c := s.calls[m.Get(sip.CallID)]; c != nil; c = c.next {
		for _, side := range [...]token.Side{token.Caller, token.Callee} {
			if d := c.dialog(m.Tag(headerOf(token.Callee, side))); d != nil && d.callerTag == m.Tag(headerOf(token.Caller, side)) {
				return d, side
			}
		}
	}
	return nil, token.Caller
}

// mayJoin refuses a good token with tags that the edge knows to be wrong, or for a call that was hung up.
func (s *shard) mayJoin(d *dialog, opened *token.Token, request *sip.Message) bool {
	if s.loop.Remembers(s.tombstone(opened.Call, request.Tag(headerOf(token.Callee, opened.Holder)))) {
		// BYEs cross, and the NOTIFYs of a transfer outlive the call.
		return request.Method == sip.ACK || request.Method == sip.BYE || request.Method == sip.NOTIFY
	}
	if d != nil {
		return d.callerTag == request.Tag(headerOf(token.Caller, opened.Holder))
	}
	c := s.find(request.Get(sip.CallID), opened.Call)
	return c == nil || c.Restored || c.State != Answered || !opened.IsCall
}
