package media

import (
	"strconv"
	"strings"
)

// Ticket lets any process find a session again. It is stored in dialog tokens and in the journal:
// the policy's letter, the relay's id, the session's number in base 36 unless that is 0, and maybe lateMark.
// It is empty for a dialog whose media is direct.
type Ticket string

// lateMark says that the INVITE which the ticket came with had no offer.
const lateMark = "-"

// policy is what a session does to media, and what follows when its relay fails.
type policy byte

const (
	mustRelay  policy = 'r'
	mayDirect  policy = 'd' // the trunk allows it, or this is an emergency call
	mustSecure policy = 's'
)

func newTicket(p policy, relay relayID, number uint64) Ticket {
	text := string(p) + string(relay)
	if number != 0 {
		text += strconv.FormatUint(number, 36)
	}
	return Ticket(text)
}

func (t Ticket) parse() (_ policy, _ relayID, number uint64) {
	text := string(t.ForInvite(true))
	if len(text) < 1+relayIDSize {
		return mustRelay, "", 0
	}

	number, _ = strconv.ParseUint(text[1+relayIDSize:], 36, 64)
	return policy(text[0]), relayID(text[1 : 1+relayIDSize]), number
}

// ForInvite is the same session's ticket, for an INVITE with or without an offer.
func (t Ticket) ForInvite(hasOffer bool) Ticket {
	plain := Ticket(strings.TrimSuffix(string(t), lateMark))
	if hasOffer || t == "" {
		return plain
	}
	return plain + lateMark
}

// IsLate reports whether the responses to the ticket's INVITE make the offer.
func (t Ticket) IsLate() bool { return strings.HasSuffix(string(t), lateMark) }
