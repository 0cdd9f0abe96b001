package proxy

import (
	"cmp"
	"net/netip"
	"strconv"

	"pbxmate/sipedge/media"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// strayMatch ties a 2xx that has no transaction to its dialog.
type strayMatch struct {
	opened  token.Token // as the response's sender was given it
	text    string      // empty if the sender dropped the token
	dialog  *dialog     // nil if it is not in memory
	initial bool        // it answers the dialog's first INVITE, not a re-INVITE
}

// Stray forwards a 2xx to an INVITE whose transaction is over: a retransmission, or
// a further fork's answer (RFC 3261 section 16.7, steps 1 and 5). It must belong to a dialog.
func (s *shard) Stray(response *sip.Message, flow transport.Flow) {
	match, ok := s.matchStray(response, flow.Remote)
	if !ok {
		s.proxy.layer.Dropped.Add("stray_response")
		return
	}

	requester := match.opened.Holder.Other()
	d := match.dialog
	if d == nil {
		d = s.restoreDialog(&match.opened, response, requester)
	}

	number, _ := response.CSeq()
	invite := renumbering{pbx: match.opened.InviteIn, carrier: number}
	if requester == d.sealed.PBXSide() {
		d.sequence.remember(sip.INVITE, invite)
	}
	if match.initial {
		d.resealAnswer(response, &match, invite)
	}
	d.markAlive()

	// The rules edit it as they did the first. Its body may be an offer or an answer.
	_ = d.codecs().WithoutOrder().Apply(response)
	if match.initial && d.call.answerRules != nil {
		d.call.answerRules.Repeat(response, flow.Remote)
	}

	d.rewriteIdentities(response, requester, requester)
	d.publishContact(response, requester)
	response.SetCSeq(match.opened.InviteIn, sip.INVITE)
	response.Pop(sip.Via)
	if back, ok := d.hopOfVia(response, requester); ok {
		late := media.Ticket(match.opened.Dialog.Media).IsLate()
		d.sendStateless(response, back, requester.Other(), match.opened.InviteIn, late)
	}
}

// matchStray looks for the token in the Via of a re-INVITE, and then in the Record-Route of the first INVITE.
func (s *shard) matchStray(response *sip.Message, from sip.Endpoint) (strayMatch, bool) {
	if match, ok := s.matchStrayByToken(response, from, response.TopVia().Params.Value(tokenParam)); ok {
		return match, true
	}

	for _, h := range response.Headers {
		if h.Kind != sip.RecordRoute {
			continue
		}
		if match, ok := s.matchStrayByToken(response, from, uriOf(h).Params.Value(tokenParam)); ok {
			match.initial = true
			return match, true
		}
	}

	return s.matchStrayByTags(response, from)
}

func (s *shard) matchStrayByToken(response *sip.Message, from sip.Endpoint, text string) (strayMatch, bool) {
	opened, err := s.proxy.sealer.Open(text, response.Get(sip.CallID), response.Tag(sip.From))
	if err != nil || !s.proxy.trusts(&opened.Dialog, opened.Holder, from, response) {
		return strayMatch{}, false
	}

	d := s.dialogByToken(response, &opened, opened.Holder.Other())
	return strayMatch{opened: opened, text: text, dialog: d}, true
}

// matchStrayByTags stands in for the token that a callee dropped with the Record-Route.
func (s *shard) matchStrayByTags(response *sip.Message, from sip.Endpoint) (strayMatch, bool) {
	for d, requester := range s.dialogsByTags(response) {
		if requester != token.Caller || !s.proxy.trusts(&d.sealed, token.Callee, from, response) {
			continue
		}

		number, _ := response.CSeq()
		if d.sealed.Outbound {
			number, _ = d.sequence.invites.toPBX(number)
		}
		opened := token.Token{Dialog: d.sealed, Holder: token.Callee, InviteIn: number}
		return strayMatch{opened: opened, dialog: d, initial: true}, true
	}
	return strayMatch{}, false
}

// resealAnswer gives a 2xx the Record-Route that the first one got, wherever the call has moved since.
func (d *dialog) resealAnswer(response *sip.Message, match *strayMatch, invite renumbering) {
	asAnswered := *d
	asAnswered.sealed = match.opened.Dialog
	asAnswered.rewriteRecordRoute(response, cmp.Or(match.text, ";"+tokenParam+"="), invite)

	if d.parties[token.Callee].Target == "" {
		d.parties[token.Callee] = asAnswered.parties[token.Callee]
	}
	if d.sequence.state == sequenceUnknown { // a restored dialog learns the carrier's hop here
		d.sealed = asAnswered.sealed
	}
}

// hopOfVia is the way back for a response (section 18.2.2). It follows the Via only to that side's own addresses.
func (d *dialog) hopOfVia(response *sip.Message, side token.Side) (transport.Flow, bool) {
	const defaultPort = 5060
	hop, _, err := d.nextHop(side, response, sip.URI{})
	via := response.TopVia()
	if err != nil || via.Host == "" {
		return hop, false
	}

	addr, err := netip.ParseAddr(cmp.Or(via.Params.Value("received"), via.Host))
	if err != nil || hop.Remote.Transport != sip.UDP {
		return hop, true
	}

	rport, _ := strconv.ParseUint(via.Params.Value("rport"), 10, 16)
	port := cmp.Or(uint16(rport), via.Port, defaultPort)
	to := sip.Endpoint{Transport: sip.UDP, Addr: netip.AddrPortFrom(addr, port)}
	if d.proxy().trusts(&d.sealed, side, to, response) {
		hop.Remote = to
	}
	return hop, true
}
