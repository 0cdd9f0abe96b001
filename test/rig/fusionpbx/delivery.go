package fusionpbx

import (
	"fmt"
	"slices"
	"strings"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// Way is how FusionPBX joins a user to a call.
type Way string

// The ways. Those from Simultaneous to Random are the strategies of a ring group.
const (
	Extension    Way = "extension"
	Simultaneous Way = "simultaneous"
	Sequence     Way = "sequence"
	Enterprise   Way = "enterprise"
	Rollover     Way = "rollover"
	Random       Way = "random"
	FollowMe     Way = "follow-me"
	Queue        Way = "queue"
	Pickup       Way = "pickup"
	Outbound     Way = "outbound" // the user places the call
)

// Ways lists them all.
var Ways = []Way{Extension, Simultaneous, Sequence, Enterprise, Rollover, Random, FollowMe, Queue, Pickup, Outbound}

// Delivery is one way for a user of tenant A to come to talk with someone outside that tenant.
type Delivery struct {
	Way     Way
	Devices int // how many phones the user has
	Tenants int // with 1 the other party is behind the carrier, and with 2 it is a user of tenant B
}

func (d Delivery) String() string {
	return fmt.Sprintf("%s,devices=%d,tenants=%d", d.Way, d.Devices, d.Tenants)
}

// Deliveries is each way, with one device and two, and with one tenant and two.
func Deliveries() (all []Delivery) {
	for _, way := range Ways {
		all = append(all, Delivery{way, 1, 1}, Delivery{way, 2, 1}, Delivery{way, 1, 2}, Delivery{way, 2, 2})
	}
	return all
}

// Call is an answered call that is being recorded.
type Call struct {
	User     *User          // in seat 1 of tenant A
	Near     *phone.Session // the user's end
	Far      *phone.Session
	FarPhone *phone.Phone
	FarParty phone.Party
}

// Connect sets a call up, and returns when both ends hear each other. A far user has seat 3 of tenant B.
func (c *Case) Connect(d Delivery, headers ...string) Call {
	c.Helper()
	call := Call{User: c.UserOn(A, 1, d.Devices)}
	switch {
	case d.Tenants == 2:
		far := c.User(B, 3)
		call.FarPhone, call.FarParty = far.Phone, far.Party
	case d.Way == Outbound:
		call.FarParty.Number, call.FarPhone = c.Carrier(A)
		call.FarParty.Name = call.FarParty.Number
	default:
		call.FarPhone = c.Outsider("Bob Caller")
		call.FarParty = phone.Party{Name: call.FarPhone.Name, Number: call.FarPhone.User}
	}

	if d.Way == Outbound {
		number := call.FarParty.Number
		if d.Tenants == 2 {
			number = c.Public(B, number)
		}
		call.Near, call.Far = call.User.Dial(c, number, headers...), call.FarPhone.Incoming(c)
		call.Far.Answer(c)
	} else {
		route := c.Route(d.Way, call.User)
		call.Far = call.FarPhone.Dial(c, c.Public(A, route.Number), headers...)
		call.Near = route.Answer(route.Ringing())
	}

	call.Far.WaitHears(c, call.User.Tone)
	call.Near.WaitHears(c, call.FarPhone.Tone)
	return call
}

// Route is a number of a user's tenant that reaches the user.
type Route struct {
	Number string
	c      *Case
	user   *User
	rings  *User
}

// Route sets up any way but Outbound.
func (c *Case) Route(way Way, user *User) Route {
	c.Helper()
	r := Route{Number: c.Number("6", fmt.Sprintf("%d%d", user.seat, slices.Index(Ways, way))), c: c, user: user, rings: user}
	switch way {
	case Extension:
		r.Number = user.User
	case Pickup:
		r.rings = c.User(user.Domain, absentSeat)
		r.Number = r.rings.User
	case FollowMe:
		c.addFollowMe(c, user.Domain, r.Number, user.User)
	case Queue:
		c.addQueue(c, user.Domain, r.Number, user.User)
	case Outbound:
		c.Fatal("no number reaches a user by an outbound route")
	default:
		c.addRingGroup(c, user.Domain, r.Number, string(way), user.User)
	}
	return r
}

// Ringing waits for a call to the route's number. For Pickup, it is a colleague's phone that rings.
func (r Route) Ringing() *phone.Session {
	r.c.Helper()
	return r.rings.Incoming(r.c)
}

// Answer has the user take the ringing call, and returns the user's end.
func (r Route) Answer(ringing *phone.Session) *phone.Session {
	r.c.Helper()
	if r.rings != r.user {
		r.c.waitListed(ringing)
		return r.user.Call(r.c, "**"+r.Number)
	}
	ringing.Answer(r.c)
	return ringing
}

// waitListed waits until a ringing leg is in FreeSWITCH's table of channels, where FusionPBX's pickup looks for it.
func (c *Case) waitListed(ringing *phone.Session) {
	c.Helper()
	contact := strings.TrimPrefix(ringing.Invite.URI, "sip:")
	rig.Eventually(c, "FreeSWITCH lists the ringing leg", func() bool {
		return slices.ContainsFunc(strings.Split(c.API(c, "show channels"), "\n"), func(row string) bool {
			return strings.Contains(row, contact) && strings.Contains(row, ",RINGING,")
		})
	})
}
