package fusionpbx_test

import (
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
	"pbxmate/test/rig/phone"
)

// hold waits until the daemon has published the call, which on a busy machine it may not have yet, and holds it.
func hold(c *fusionpbx.Case, call fusionpbx.Call) {
	c.Helper()
	call.Near.Hold(c)
	leg := c.Leg(call.Near)
	rig.Eventually(c, "the daemon knows of the hold", func() bool {
		held, _ := c.TryAPI("hash select/pbxmate_held/" + call.User.Extension())
		return strings.Contains(held, leg)
	})
}

// consult dials a colleague by a way, and returns both ends once they talk. The phone must ring with the given party.
func consult(c *fusionpbx.Case, from, to *fusionpbx.User, way fusionpbx.Way, rings phone.Party) (dialled, taken *phone.Session) {
	c.Helper()
	route := c.Route(way, to)
	dialled = from.Dial(c, route.Number)
	ringing := route.Ringing()
	c.Shows(ringing, rings)

	taken = route.Answer(ringing)
	dialled.WaitHears(c, to.Tone)
	return dialled, taken
}

// The held call comes by each delivery, and the consultation goes the same way where a number leads there.
func TestCallerIDWithEachDelivery(t *testing.T) {
	fusionpbx.Start(t, allFeatures).EachDelivery(t, func(c *fusionpbx.Case, d fusionpbx.Delivery) {
		call, ben := c.Connect(d), c.UserOn(fusionpbx.A, 2, d.Devices)
		hold(c, call)
		way := d.Way
		if way == fusionpbx.Outbound {
			way = fusionpbx.Extension
		}
		dialled, taken := consult(c, call.User, ben, way, call.FarParty)

		call.Near.TransferTo(c, dialled)
		taken.WaitHears(c, call.FarPhone.Tone)
		c.ComesToShow(taken, call.FarParty)
		c.Listen(taken, 2*time.Second)
		c.Shows(taken, call.FarParty)
	})
}

func TestCallerID(t *testing.T) {
	cases := fusionpbx.Cases{
		"FreeSWITCH's own update is slow to be answered": func(c *fusionpbx.Case) {
			// For a call that the user placed, FreeSWITCH's own update names the user.
			call := c.Connect(fusionpbx.Delivery{Way: fusionpbx.Outbound, Devices: 1, Tenants: 1})
			hold(c, call)
			dialled, taken := consult(c, call.User, c.User(fusionpbx.A, 2), fusionpbx.Extension, call.FarParty)
			c.Listen(taken, time.Second)

			taken.LoseUpdates(time.Second)
			call.Near.TransferTo(c, dialled)
			c.Listen(taken, 3*time.Second)
			c.ComesToShow(taken, call.FarParty)
		},

		"another tenant is not shown the held party": func(c *fusionpbx.Case) {
			call, stranger := c.Connect(toExtension), c.User(fusionpbx.B, 2)
			hold(c, call)
			for _, way := range []fusionpbx.Way{fusionpbx.Extension, fusionpbx.Simultaneous, fusionpbx.Queue} {
				dialled := call.User.Dial(c, c.Public(fusionpbx.B, c.Route(way, stranger).Number))
				ringing := stranger.Incoming(c)
				c.Shows(ringing, call.User.Party)
				ringing.Answer(c)
				dialled.WaitHears(c, stranger.Tone)
				dialled.Hangup(c)
			}
		},
	}

	for _, way := range []fusionpbx.Way{fusionpbx.Extension, fusionpbx.Simultaneous, fusionpbx.FollowMe, fusionpbx.Queue} {
		cases["withheld,"+string(way)] = func(c *fusionpbx.Case) {
			call := c.Connect(toExtension, withheld...)
			hold(c, call)
			dialled, taken := consult(c, call.User, c.User(fusionpbx.A, 2), way, anonymous)
			call.Near.TransferTo(c, dialled)
			taken.WaitHears(c, fusionpbx.OutsiderSays)
			c.Listen(taken, 2*time.Second)

			c.Shows(taken, anonymous)
			for _, secret := range []string{"Bob", "5550100", call.FarParty.Number} {
				if strings.Contains(taken.Received(), secret) {
					c.Errorf("the phone was sent %q:\n%s", secret, taken.Received())
				}
			}
		}
	}
	fusionpbx.Start(t, allFeatures).Together(t, cases)
}
