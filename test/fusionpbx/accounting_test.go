package fusionpbx_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig/fusionpbx"
	"pbxmate/test/rig/phone"
)

// parkingFlow is who is parked and how.
type parkingFlow struct {
	ParkerDialled, Attended bool
}

func TestSlotsAreRecordedAndAccountedAsFusionPBXsOwn(t *testing.T) {
	cases := fusionpbx.Cases{}
	for _, flow := range []parkingFlow{{false, false}, {false, true}, {true, false}, {true, true}} {
		cases[fmt.Sprintf("%+v", flow)] = func(c *fusionpbx.Case) { flow.compare(c, c.Slot(1)) }
	}
	cases["a number that FusionPBX does not have"] = func(c *fusionpbx.Case) { parkingFlow{}.compare(c, "*771") }
	fusionpbx.Start(t, strings.Replace(allFeatures, `*5950"`, `*5950", "*771"`, 1)).Together(t, cases)
}

func (flow parkingFlow) compare(c *fusionpbx.Case, slot string) {
	// pbxmate leaves *5990 and up to FusionPBX.
	want, got := flow.account(c, c.Number("*599", "")), flow.account(c, slot)
	if got != want {
		c.Errorf("got:\n%swant:\n%s", got, want)
	}
}

// account parks a call that nothing records, and has a user with "Record = all" retrieve it.
// It gives the call record of each leg, with SLOT for the slot's number.
func (flow parkingFlow) account(c *fusionpbx.Case, slot string) string {
	earlier := c.Recordings()
	ann, cy := c.User(fusionpbx.A, fusionpbx.UnrecordedSeat), c.User(fusionpbx.A, fusionpbx.UnrecordedSeat+1)
	call := fusionpbx.Call{FarPhone: cy.Phone}
	if flow.ParkerDialled {
		call.Near, call.Far = ann.Dial(c, cy.User), cy.Incoming(c)
		call.Far.Answer(c)
	} else {
		call.Far, call.Near = cy.Dial(c, ann.User), ann.Incoming(c)
		call.Near.Answer(c)
	}
	call.Near.WaitHears(c, cy.Tone)

	legs := []*phone.Session{call.Near, call.Far}
	if flow.Attended {
		call.Near.Hold(c)
		consultation := ann.Call(c, slot)
		c.Listen(consultation, time.Second)
		call.Near.TransferTo(c, consultation)
		legs = append(legs, consultation)
	} else {
		call.Near.Transfer(c, slot)
	}
	c.Listen(call.Far, 2*time.Second)

	ben := c.User(fusionpbx.A, 2)
	retrieved := retrieve(c, ben, slot, call)
	c.Listen(retrieved, 2*time.Second)
	retrieved.Hangup(c)
	call.Far.WaitEnded(c)
	if length := c.Recordings().Of(ben.Tone) - earlier.Of(ben.Tone); length < time.Second {
		c.Errorf("only %v of the call from %s was recorded", length, slot)
	}

	var records strings.Builder
	for _, leg := range append(legs, retrieved) {
		record := c.CallRecord(leg)
		if flow.Attended && leg == call.Far && record.Dialled != "" && record.Destination != "" {
			// Here FusionPBX's own slots keep the call's earlier number, and pbxmate's name the slot as after a blind transfer.
			record.Dialled, record.Destination = "given", "given"
		}
		fmt.Fprintf(&records, "%+v\n", record)
	}
	return strings.ReplaceAll(records.String(), slot, "SLOT")
}

// FusionPBX's own slots return a call through the dialplan, where the parker's "Record = all" applies.
func TestReturnedCallIsRecordedForItsParker(t *testing.T) {
	cases := fusionpbx.Cases{}
	for _, way := range fusionpbx.Ways {
		cases[string(way)] = func(c *fusionpbx.Case) {
			ann, cy := c.User(fusionpbx.A, 1), c.User(fusionpbx.A, fusionpbx.UnrecordedSeat)
			var near, far *phone.Session
			if way == fusionpbx.Outbound {
				near, far = ann.Dial(c, cy.User), cy.Incoming(c)
				far.Answer(c)
			} else {
				route := c.Route(way, ann)
				far = cy.Dial(c, route.Number)
				near = route.Answer(route.Ringing())
			}
			near.WaitHears(c, cy.Tone)
			c.Listen(near, time.Second)
			near.Transfer(c, c.Slot(1))

			back := ann.Incoming(c)
			back.Answer(c)
			back.Say(fusionpbx.Secret)
			far.WaitHears(c, fusionpbx.Secret)
			c.Listen(far, 2*time.Second)
			if files := c.Recordings(); files.Of(fusionpbx.Secret) < time.Second {
				c.Errorf("%d files hold only %v of the returned call", len(files), files.Of(fusionpbx.Secret))
			}
		}
	}
	fusionpbx.Start(t, fusionpbx.Parking+"timeout = \"2s\"\n").Together(t, cases)
}
