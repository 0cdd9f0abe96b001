package media

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pbxmate/sipedge/media/ng"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
)

// Message is a SIP message on its way through a session.
type Message struct {
	*sip.Message
	From      Party
	Source    netip.Addr
	CSeq      uint32 // as the requester numbers it
	CalleeTag string // tells the forks of one branch apart
	// Late is set on a response to an INVITE without an offer, and on a PRACK in a dialog that began with one.
	Late bool
}

// description is an offer or an answer, as one party sent it.
type description struct {
	sdp        string
	relayed    string // as the other party got it
	calleeTag  string
	source     netip.Addr
	cseq       uint32
	role       role
	from       Party
	inResponse bool
}

func (m Message) description(text string) description {
	return description{
		sdp: text, from: m.From, source: m.Source, cseq: m.CSeq, calleeTag: m.CalleeTag, inResponse: !m.IsRequest(),
	}
}

// negotiation is a session's offers and answers. A restored session starts with none.
type negotiation struct {
	pending [2]*description // each party's offer that has no answer yet
	agreed  [2]*description // the last offer that was answered, and its answer, by Party
	recent  []*description  // so that a repeated one gets the same reply, newest last
	peerTag string          // of the fork that the relay sends to
	direct  bool            // the last offer went around the relay, and so must its answer
}

const maxRecent = 6

// ErrEnded is for a message of a branch or a call that is over.
var ErrEnded = errors.New("its media session has ended")

var errUnknownRelay = errors.New("its rtpengine is not in this node's configuration")

// Forward edits the description in a message, if it has one, and calls send in its turn.
//
// After an error, a request with an offer is as it came, and must be refused. A provisional
// response has lost its description, and any other message has every stream switched off.
func (s *Session) Forward(m Message, send func(error)) {
	s.call.Then(func() {
		text := ""
		if m.carriesDescription() {
			text = sdp.Of(m.Message)
		}
		confirms := !s.confirmed && m.isInviteSuccess()

		switch {
		case text != "" && s.isOtherFork(m):
			s.noteOtherFork(m, text)
			s.standIn(m, text, nil, send)
		case text != "":
			s.negotiate(m, text, send)
		case confirms:
			s.returnToFork(m.CalleeTag, func() { send(nil) })
		default:
			send(nil)
		}

		if confirms {
			s.confirmed, s.peerTag = true, strings.Clone(m.CalleeTag)
		}
	})
}

// carriesDescription is false for the messages whose SDP is neither an offer nor an answer (RFC 6337 section 2.2).
func (m Message) carriesDescription() bool {
	if m.Body == "" || sip.IsFailure(m.Status) {
		return false
	}
	_, method := m.Message.CSeq()
	return method == sip.INVITE || method == sip.ACK || method == sip.PRACK || method == sip.UPDATE
}

func (m Message) isInviteSuccess() bool {
	if !sip.IsSuccess(m.Status) {
		return false
	}
	_, method := m.Message.CSeq()
	return method == sip.INVITE
}

func (s *Session) roleOf(m Message) role {
	awaited := s.pending[m.From.other()]
	switch {
	case !m.IsRequest() && m.Late:
		return offer
	case !m.IsRequest(), m.Method == sip.ACK:
		return answer
	case m.Method == sip.PRACK && awaited != nil && awaited.inResponse:
		return answer
	case m.Method == sip.PRACK && m.Late && s.restored && s.agreed[m.From] == nil:
		return answer // the offer went through another process
	default:
		return offer
	}
}

func (s *Session) negotiate(m Message, text string, send func(error)) {
	role := s.roleOf(m)
	text, err := admit(text, m.From, s.policy)
	if err != nil {
		s.fail(m, role, err, send)
		return
	}

	d := m.description(text)
	if earlier := s.repeated(role, d); earlier != nil {
		sdp.Replace(m.Message, earlier.relayed)
		send(nil)
		return
	}
	if role == answer && s.direct {
		send(nil)
		return
	}

	d.sdp, d.calleeTag = strings.Clone(d.sdp), strings.Clone(d.calleeTag)
	s.ask(role, d, func(relayed string, err error) {
		if err != nil {
			s.fail(m, role, err, send)
			return
		}

		if role == offer {
			s.noteOffer(d, relayed)
		} else {
			s.noteAnswer(d, relayed)
		}
		sdp.Replace(m.Message, relayed)
		send(nil)
	})
}

// repeated finds the description that d only repeats: in a retransmission, or in the 2xx after a provisional response.
func (s *Session) repeated(role role, d description) *description {
	if role == offer && !d.inResponse || role == answer && s.awaits(d) {
		return nil
	}
	if !s.confirmed && d.calleeTag != s.peerTag {
		return nil // the relay must turn to this fork
	}

	for _, earlier := range slices.Backward(s.recent) {
		sameAnswer := role == answer && earlier.sdp == d.sdp
		sameOffer := role == offer && earlier.role == offer && earlier.cseq == d.cseq // an INVITE gets only one
		if (sameAnswer || sameOffer) && earlier.from == d.from && earlier.calleeTag == d.calleeTag {
			return earlier
		}
	}
	return nil
}

// awaits reports whether d is the first answer to a pending offer.
func (s *Session) awaits(d description) bool {
	pending := s.pending[d.from.other()]
	switch {
	case pending == nil:
		return false
	case pending.inResponse:
		return !d.inResponse
	default:
		return d.inResponse && d.cseq == pending.cseq
	}
}

func (s *Session) noteOffer(d description, relayed string) {
	d.role, d.relayed = offer, relayed
	s.pending[d.from] = &d
	s.direct = false
	if d.inResponse {
		s.peerTag = d.calleeTag
		s.remember(&d)
	}
}

func (s *Session) noteAnswer(d description, relayed string) {
	d.role, d.relayed = answer, relayed
	if offerer := d.from.other(); s.awaits(d) {
		s.agreed[offerer], s.pending[offerer] = s.pending[offerer], nil
	}
	s.agreed[d.from] = &d
	s.peerTag = d.calleeTag
	s.remember(&d)
}

func (s *Session) remember(d *description) {
	if len(s.recent) == maxRecent {
		s.recent = slices.Delete(s.recent, 0, 1)
	}
	s.recent = append(s.recent, d)
}

// ask gives the relay one description, as part of a step.
func (s *Session) ask(role role, d description, done func(relayed string, err error)) {
	r := s.relay
	switch {
	case s.state == deleted:
		done("", ErrEnded)
		return
	case r == nil:
		done("", errUnknownRelay)
		return
	}

	wait := ng.Wait{Timeout: lastTimeout}
	if r.down.Load() {
		wait = ng.Wait{Timeout: failoverTimeout, UntilRefused: true}
	}

	s.call.ask(r, s.command(role, d), wait, func(reply ng.Value, err error) {
		relayed, err := s.readReply(reply, err, d.from)
		if err != nil {
			r.failures.Add(1)
			err = fmt.Errorf("rtpengine %s: %w", r.name, err)
		}
		done(relayed, err)
	})
}

// fail lets a message go on as well as it can without the relay.
func (s *Session) fail(m Message, role role, err error, send func(error)) {
	if !errors.Is(err, ErrEnded) {
		s.call.pool.log.Warn("an SDP could not be relayed", "call_id", s.call.callID, "role", role, "reason", err)
	}

	switch {
	case s.policy == mayDirect:
		s.direct = s.direct || role == offer
		send(nil)
	case role == offer && m.IsRequest():
		send(err)
	default:
		s.standIn(m, sdp.Of(m.Message), err, send)
	}
}

// standIn replaces a description that cannot be refused, and must not pass as it is. What the other party
// got last keeps the call up, if only the relay's control port is out of reach.
func (s *Session) standIn(m Message, text string, err error, send func(error)) {
	last := s.agreed[m.From]
	switch {
	case last != nil && s.state != deleted && !errors.Is(err, ErrPlainRTP):
		sdp.Replace(m.Message, last.relayed)
		send(nil)
	case !m.IsRequest() && !sip.IsFinal(m.Status):
		m.Body = ""
		m.Remove("Content-Type")
		send(err)
	default:
		sdp.Replace(m.Message, sdp.SwitchedOff(text))
		send(err)
	}
}
