package proxy

import (
	"cmp"
	"net/netip"
	"strconv"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// Stray passes on a 2xx to an INVITE whose transaction is over, by the token that it carries.
func (s *shard) Stray(response *sip.Message, flow transport.Flow) {
	opened, text, initial := s.responseToken(response, flow)
	var d *dialog
	if text != "" {
		if c := s.find(response.Get(sip.CallID), opened.Call); c != nil {
			d = c.dialog(response.Tag(headerOf(token.Callee, opened.Holder.Other())))
		}
	} else if d, opened = s.unrouted(response, flow); d == nil {
		s.Layer.Dropped.Add("stray_response")
		return
	}
	requester := opened.Holder.Other()
	if d == nil {
		d = s.restore(&opened, response, requester)
	}
	number, _ := response.CSeq()
	invite := renumbering{opened.InviteIn, number}
	if requester == pbxSide(&d.Dialog) {
		d.note(sip.INVITE, invite)
	}
	if initial {
		answer := *d // it is sealed as the first one was, wherever the call has moved since
		answer.Dialog = opened.Dialog
		answer.establish(response, cmp.Or(text, ";"+tokenParam+"="), invite)
		if d.sequence.state == forgotten {
			d.Dialog = answer.Dialog
		}
	}
	d.seenUp()
	d.ruleRepeat(response, flow.Remote, initial)
	d.present(response, requester, requester)
	response.SetCSeq(opened.InviteIn, sip.INVITE)
	response.Pop(sip.Via)
	if back, ok := d.hopOfVia(response, requester); ok {
		s.loop.Send(response, back)
	}
}

// responseToken finds the token that the response's sender was given: in the Via
// of a re-INVITE, or else in the Record-Route of the first one.
func (s *shard) responseToken(response *sip.Message, flow transport.Flow) (opened token.Token, text string, initial bool) {
	opens := func(candidate string) bool {
		var err error
		opened, err = s.Sealer.Open(candidate, response.Get(sip.CallID), response.Tag(sip.From))
		return err == nil && s.trusts(&opened.Dialog, opened.Holder, flow.Remote, response)
	}
	if text = response.TopVia().Params.Value(tokenParam); opens(text) {
		return opened, text, false
	}
	for _, h := range response.Headers {
		if h.Kind == sip.RecordRoute {
			address, _ := sip.ParseAddress(h.Value())
			if text = address.URI.Params.Value(tokenParam); opens(text) {
				return opened, text, true
			}
		}
	}
	return token.Token{}, "", true
}

// unrouted stands in for the token that a callee dropped with the Record-Route.
func (s *shard) unrouted(response *sip.Message, flow transport.Flow) (*dialog, token.Token) {
	d, requester := s.remembered(response)
	if d == nil || requester != token.Caller || !s.trusts(&d.Dialog, token.Callee, flow.Remote, response) {
		return nil, token.Token{}
	}
	number, _ := response.CSeq()
	if d.Outbound {
		number, _ = d.sequence.invites.toPBX(number)
	}
	return d, token.Token{Dialog: d.Dialog, Holder: token.Callee, InviteIn: number}
}

// hopOfVia is the way back for a response. It follows the Via only to that side's own addresses.
func (d *dialog) hopOfVia(response *sip.Message, side token.Side) (transport.Flow, bool) {
	hop, _, err := d.hopFor(side, response, sip.URI{})
	via := response.TopVia()
	if addr, bad := netip.ParseAddr(cmp.Or(via.Params.Value("received"), via.Host)); bad == nil && hop.Remote.Transport == sip.UDP {
		port, _ := strconv.ParseUint(via.Params.Value("rport"), 10, 16)
		to := sip.Endpoint{Transport: sip.UDP, Addr: netip.AddrPortFrom(addr, cmp.Or(uint16(port), via.Port, 5060))}
		if d.call.shard.trusts(&d.Dialog, side, to, response) {
			hop.Remote = to
		}
	}
	return hop, err == nil && via.Host != ""
}
