package callevents

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

// callVar holds a Description on each leg, so that whichever legs a transfer or a recovery leaves know their call.
const callVar = "pbxmate_call"

// Direction is which way a call first went.
type Direction string

// The directions.
const (
	Inbound  Direction = "inbound"
	Outbound Direction = "outbound"
	Internal Direction = "internal"
)

// Description is what stays the same for the whole of a call.
type Description struct {
	ID        string    `json:"id"` // the UUID of its first leg
	Direction Direction `json:"direction"`
	From      esl.Party `json:"from,omitzero"`
	To        string    `json:"to,omitempty"`
	Started   time.Time `json:"started"`
}

// call is the legs that belong together, by who dialled whom and who was bridged to whom.
type call struct {
	Description
	legs     []*esl.Leg      // the live ones, but for loopbacks
	tenants  []esl.Extension // each one's last user; a tenant without one has only a Domain
	callID   string          // of the last leg that was seen
	answered time.Time
	isKnown  bool // the listeners may have heard of it
	hasRung  bool
}

// describe is for a call whose first leg this is.
func describe(first *esl.Leg) Description {
	d := Description{ID: first.UUID, Direction: Internal, Started: first.Created.UTC()}
	isUser := !first.PhoneOf.IsZero()

	switch {
	case first.IsLoopback(): // it reaches nobody
	case first.Dialled && !isUser:
		d.Direction, d.From, d.To = Inbound, first.Party, first.Destination
	case first.Dialled:
		d.From, d.To = first.Party, first.Destination
	case isUser: // a program has FreeSWITCH call a user, and then somebody else for them
		d.From = first.Party
	default:
		d.Direction, d.To = Outbound, first.Party.Number
	}
	return d
}

// noteCallee completes the description from the first leg that is called, and reports whether that changed it.
func (c *call) noteCallee(leg *esl.Leg) (changed bool) {
	if c.hasRung || leg.UUID == c.ID {
		return false
	}
	before := c.Description

	c.hasRung = true
	c.To = cmp.Or(c.To, leg.Party.Number)
	if c.Direction == Internal && leg.PhoneOf.IsZero() {
		c.Direction = Outbound
	}
	return c.Description != before
}

// noteUser makes a user the one whom their tenant's events name.
func (c *call) noteUser(user esl.Extension) {
	if user.IsZero() {
		return
	}

	i := slices.IndexFunc(c.tenants, func(known esl.Extension) bool { return strings.EqualFold(known.Domain, user.Domain) })
	if i < 0 {
		c.tenants = append(c.tenants, user)
	} else {
		c.tenants[i] = user
	}
}

func (c *call) noteAnswer(at time.Time) {
	if c.answered.IsZero() {
		c.answered = at
	}
}

// outlives says which of two calls goes on when their legs are bridged. It is that of the
// party from outside, since a CRM follows the customer, and otherwise the older.
func (c *call) outlives(other *call) bool {
	if isInternal := c.Direction == Internal; isInternal != (other.Direction == Internal) {
		return !isInternal
	}
	return !c.Started.After(other.Started)
}
