package fusionpbx_test

import (
	"testing"

	"pbxmate/test/rig/fusionpbx"
)

func TestTenantsStayApart(t *testing.T) {
	cases := fusionpbx.Cases{
		"a caller is not taken for the user with the same number": func(c *fusionpbx.Case) {
			call, namesake, ben := c.Connect(toExtension), c.User(fusionpbx.B, 1), c.User(fusionpbx.A, 2)
			hold(c, call)
			namesake.Dial(c, c.Public(fusionpbx.A, ben.User))
			c.Shows(ben.Incoming(c), namesake.Party)
		},

		"each tenant has a call in the same slot": func(c *fusionpbx.Case) {
			ours := c.Connect(toExtension)
			parker, caller := c.User(fusionpbx.B, 1), c.User(fusionpbx.B, 3)
			theirs := fusionpbx.Call{FarPhone: caller.Phone, Far: caller.Dial(c, parker.User), Near: parker.Incoming(c)}
			theirs.Near.Answer(c)
			theirs.Near.WaitHears(c, caller.Tone)
			ourLamp, theirLamp := ours.User.Subscribe(c, "park+"+c.Slot(1)), parker.Subscribe(c, "park+"+c.Slot(1))

			parkBlind(c, ours, c.Slot(1))
			parkBlind(c, theirs, c.Slot(1))
			retrieve(c, parker, wantNames(c, theirLamp, caller.Party), theirs)
			theirLamp.Wait(c, false)
			retrieve(c, ours.User, wantNames(c, ourLamp, ours.FarParty), ours)
		},
	}

	pbx := fusionpbx.Start(t, "[caller_id]\n"+fusionpbx.Parking+"first_free = \"*5900\"\n")
	pbx.Together(t, cases)

	// The first free slot may be that of any case, so this one runs alone.
	pbx.Run(t, "a user who has called another tenant is told a slot of their own", func(c *fusionpbx.Case) {
		stranger := c.User(fusionpbx.B, 2)
		strangersLamp := stranger.Subscribe(c, "*5901")
		call := c.Connect(fusionpbx.Delivery{Way: fusionpbx.Outbound, Devices: 1, Tenants: 2})
		parkBlind(c, call, "park+*5900")

		slot := call.User.Incoming(c).Display().Number
		wantOutOfReach(c, stranger, slot, strangersLamp)
		retrieve(c, c.User(fusionpbx.A, 2), slot, call)
	})
}
