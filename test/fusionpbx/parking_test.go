package fusionpbx_test

import (
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
	"pbxmate/test/rig/phone"
)

var (
	toExtension = fusionpbx.Delivery{Way: fusionpbx.Extension, Devices: 1, Tenants: 1}
	anonymous   = phone.Party{Name: "Anonymous", Number: "anonymous"}
	withheld    = []string{"Privacy: id", `P-Asserted-Identity: "Bob Caller" <sip:5550100@carrier.test>`}
)

// parkBlind has the user transfer the call to a number, and waits for pbxmate's music.
func parkBlind(c *fusionpbx.Case, call fusionpbx.Call, number string) {
	c.Helper()
	call.Near.Transfer(c, number)
	call.Far.WaitHears(c, fusionpbx.Music)
}

func retrieve(c *fusionpbx.Case, by *fusionpbx.User, number string, call fusionpbx.Call) *phone.Session {
	c.Helper()
	retrieved := by.Call(c, number)
	retrieved.WaitHears(c, call.FarPhone.Tone)
	call.Far.WaitHears(c, by.Tone)
	return retrieved
}

// wantNames waits until a lamp is lit, checks whom it names, and returns its pickup target.
func wantNames(c *fusionpbx.Case, lamp *phone.Lamp, want phone.Party) (pickup string) {
	c.Helper()
	lamp.Wait(c, true)
	party, pickup := lamp.Remote(c)
	if party != want {
		c.Fatalf("the lamp names %q, want %q", party, want)
	}
	return pickup
}

// wantOutOfReach checks that a user neither sees nor gets the call in another tenant's slot.
func wantOutOfReach(c *fusionpbx.Case, user *fusionpbx.User, slot string, lamp *phone.Lamp) {
	c.Helper()
	if status := user.Dial(c, slot).Status(c); status != sip.StatusNotFound {
		c.Errorf("%s got %d from a slot that is empty in their tenant", user.Extension(), status)
	}
	if lamp.WasLit() {
		c.Errorf("%s saw another tenant's lamp:\n%s", user.Extension(), lamp.Received())
	}
}

func TestParkingWithEachDelivery(t *testing.T) {
	fusionpbx.Start(t, allFeatures).EachDelivery(t, func(c *fusionpbx.Case, d fusionpbx.Delivery) {
		ben, stranger := c.User(fusionpbx.A, 2), c.User(fusionpbx.B, 2)
		first, second := c.Slot(1), "park+"+c.Slot(2)
		firstLamp, secondLamp, strangersLamp := ben.Subscribe(c, first), ben.Subscribe(c, second), stranger.Subscribe(c, first)
		call := c.Connect(d)

		call.Near.Hold(c)
		call.Near.TransferTo(c, call.User.Call(c, second))
		wantNames(c, secondLamp, call.FarParty)
		call.Far.WaitHears(c, fusionpbx.Music)
		call.Near = retrieve(c, call.User, second, call)
		secondLamp.Wait(c, false)

		parkBlind(c, call, first)
		pickup := wantNames(c, firstLamp, call.FarParty)
		wantOutOfReach(c, stranger, first, strangersLamp)
		retrieved := retrieve(c, ben, pickup, call)
		firstLamp.Wait(c, false)
		c.Listen(retrieved, 2*time.Second)
		c.Shows(retrieved, call.FarParty)

		if length := c.Recordings().Of(ben.Tone); length < time.Second {
			c.Errorf("only %v of the retrieved call was recorded", length)
		}
	})
}

func TestBlindParkingWithEachDelivery(t *testing.T) {
	fusionpbx.Start(t, "[caller_id]\n"+fusionpbx.Parking+"timeout = \"2s\"\n").EachDelivery(t, func(c *fusionpbx.Case, d fusionpbx.Delivery) {
		slot := c.Slot(1)
		lamp, strangersLamp := c.User(fusionpbx.A, 2).Subscribe(c, slot), c.User(fusionpbx.B, 2).Subscribe(c, slot)
		call := c.Connect(d)
		call.Near.Transfer(c, slot)

		back := call.User.Incoming(c)
		if d.Way != fusionpbx.Outbound {
			c.Shows(back, call.FarParty)
		}
		back.Answer(c)
		back.WaitHears(c, call.FarPhone.Tone)
		c.ComesToShow(back, call.FarParty)
		if !lamp.WasLit() || lamp.Lit() || strangersLamp.WasLit() {
			c.Errorf("the tenant's lamp was told:\n%s\nand the other tenant's:\n%s", lamp.Received(), strangersLamp.Received())
		}
	})
}

func TestParking(t *testing.T) {
	pbx := fusionpbx.Start(t, strings.Replace(fusionpbx.Parking, `*5950"`, `*5950", "701"`, 1)+"[caller_id]\n[recording]\n")
	pbx.Together(t, fusionpbx.Cases{
		"a park key that subscribes late": func(c *fusionpbx.Case) {
			key, ben := "park+"+c.Slot(1), c.User(fusionpbx.A, 2)
			call := c.Connect(toExtension)
			parkBlind(c, call, key)
			lamp := ben.Subscribe(c, key)
			wantNames(c, lamp, call.FarParty)
			c.Listen(call.Far, time.Second)
			retrieve(c, ben, wantNames(c, lamp, call.FarParty), call)
			lamp.Wait(c, false)
		},

		"a withheld caller": func(c *fusionpbx.Case) {
			lamp := c.User(fusionpbx.A, 2).Subscribe(c, c.Slot(1))
			call := c.Connect(toExtension, withheld...)
			parkBlind(c, call, c.Slot(1))
			wantNames(c, lamp, anonymous)
			for _, secret := range []string{"Bob", "5550100", call.FarParty.Number} {
				if strings.Contains(lamp.Received(), secret) {
					c.Errorf("the lamp was told %q:\n%s", secret, lamp.Received())
				}
			}
		},

		"a name stays text": func(c *fusionpbx.Case) {
			lamp := c.User(fusionpbx.A, 2).Subscribe(c, c.Slot(1))
			caller := c.Outsider("Söhne & <Co> reload mod_event_socket")
			caller.Call(c, c.Public(fusionpbx.A, c.Forwarded(fusionpbx.A, c.Slot(1))))
			wantNames(c, lamp, phone.Party{Name: caller.Name, Number: caller.User})
		},

		"a number that leads to a slot retrieves for no other tenant": func(c *fusionpbx.Case) {
			call, stranger := c.Connect(toExtension), c.User(fusionpbx.B, 2)
			parkBlind(c, call, c.Slot(1))
			attempt := stranger.Call(c, c.Public(fusionpbx.A, c.Forwarded(fusionpbx.A, c.Slot(1))))
			attempt.WaitHears(c, fusionpbx.Music)
			retrieve(c, call.User, c.Slot(1), call)
			if attempt.Heard(fusionpbx.OutsiderSays) || call.Far.Heard(stranger.Tone) {
				c.Error("the other tenant's user got the call")
			}
		},

		"a call that FusionPBX itself parked": func(c *fusionpbx.Case) {
			call := c.Connect(toExtension)
			leg := c.Leg(call.Far)
			c.API(c, "uuid_transfer "+leg+" 'valet_park:park@"+fusionpbx.A+" "+c.Slot(9)+"' inline")
			rig.Eventually(c, "it is parked", func() bool { return strings.Contains(c.API(c, "valet_info"), leg) })
			retrieve(c, c.User(fusionpbx.A, 2), "park+"+c.Slot(9), call)
		},
	})

	pbx.Run(t, "a pickup target that looks like FusionPBX's own", func(c *fusionpbx.Case) {
		ben := c.User(fusionpbx.A, 2)
		lamp, call := ben.Subscribe(c, "701"), c.Connect(toExtension)
		parkBlind(c, call, "701")
		retrieve(c, ben, wantNames(c, lamp, call.FarParty), call)
	})

	// FreeSWITCH takes its own address for any domain, and FusionPBX's first domain is named after it.
	pbx.Run(t, "a tenant that is named after the server", func(c *fusionpbx.Case) {
		c.AddDomain(c, c.Host)
		slot, ben, landlord := c.Slot(1), c.User(fusionpbx.A, 2), c.User(c.Host, 2)
		lamp, landlordsLamp := ben.Subscribe(c, slot), landlord.Subscribe(c, slot)
		call := c.Connect(toExtension)
		c.Daemon.Restart(t)
		c.WaitConnected(c)

		parkBlind(c, call, slot)
		wantNames(c, lamp, call.FarParty)
		wantOutOfReach(c, landlord, slot, landlordsLamp)
		retrieve(c, ben, slot, call)
		lamp.Wait(c, false)

		lamp = ben.Subscribe(c, slot)
		other := c.User(c.Host, 1)
		dialled := landlord.Dial(c, other.User)
		other.Incoming(c).Answer(c)
		dialled.WaitHears(c, other.Tone)
		dialled.Transfer(c, slot)
		wantNames(c, landlordsLamp, other.Party)
		wantOutOfReach(c, ben, slot, lamp)
	})
}
