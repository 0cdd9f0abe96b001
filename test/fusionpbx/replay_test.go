package fusionpbx_test

import (
	"testing"
	"time"

	"pbxmate/test/rig/fusionpbx"
)

func TestTransfersReplayed(t *testing.T) {
	// The daemon repeats a display update for some seconds, and a conversation must not end in the middle of that.
	const updatesEnd = 9 * time.Second

	parkAndRetrieve := func(d fusionpbx.Delivery) func(*fusionpbx.Case) {
		return func(c *fusionpbx.Case) {
			key, ben := "park+"+c.Slot(1), c.User(fusionpbx.A, 2)
			lamp, strangersLamp := ben.Subscribe(c, key), c.User(fusionpbx.B, 2).Subscribe(c, key)
			call := c.Connect(d)
			parkBlind(c, call, key)

			retrieved := retrieve(c, ben, wantNames(c, lamp, call.FarParty), call)
			c.Listen(retrieved, updatesEnd)
			c.Shows(retrieved, call.FarParty)
			if lamp.Lit() || strangersLamp.WasLit() {
				c.Errorf("the tenant's lamp was told:\n%s\nand the other tenant's:\n%s", lamp.Received(), strangersLamp.Received())
			}
		}
	}

	fusionpbx.Replayed(t, "[caller_id]\n"+fusionpbx.Parking, fusionpbx.Cases{
		"parking from a ring group":        parkAndRetrieve(fusionpbx.Delivery{Way: fusionpbx.Sequence, Devices: 2, Tenants: 1}),
		"parking a call to another tenant": parkAndRetrieve(fusionpbx.Delivery{Way: fusionpbx.Outbound, Devices: 1, Tenants: 2}),

		"a consultation with a queue": func(c *fusionpbx.Case) {
			call := c.Connect(fusionpbx.Delivery{Way: fusionpbx.Simultaneous, Devices: 2, Tenants: 2})
			hold(c, call)
			dialled, taken := consult(c, call.User, c.User(fusionpbx.A, 2), fusionpbx.Queue, call.FarParty)
			call.Near.TransferTo(c, dialled)
			taken.WaitHears(c, call.FarPhone.Tone)
			c.Listen(taken, updatesEnd)
			c.Shows(taken, call.FarParty)
		},
	})
}
