package fusionpbx_test

import (
	"slices"
	"testing"

	"pbxmate/agent/events"
	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
	"pbxmate/test/rig/receiver"
)

// The cases run in turn, so that all the events of a time are one call's.
func TestEachDeliveryIsOneCallInTheEvents(t *testing.T) {
	crm := receiver.Start(t, receiver.Options{})
	pbx := fusionpbx.Start(t, allFeatures+crm.Table())

	for _, way := range fusionpbx.Ways {
		pbx.Run(t, string(way), func(c *fusionpbx.Case) {
			before := len(crm.Events())
			call := c.Connect(fusionpbx.Delivery{Way: way, Devices: 2, Tenants: 1})
			call.Far.Hangup(c)

			isEnd := func(e events.Event) bool { return e.Type == events.CallEnded && e.Data.Cause != "joined" }
			rig.Eventually(c, "the call has ended", func() bool { return slices.ContainsFunc(crm.Events()[before:], isEnd) })
			heard := crm.Events()[before:]
			for _, e := range heard {
				c.Log(e.Type, e.Tenant, e.Data.Call, e.Data.Direction, e.Data.From, e.Data.To, e.Data.Extension, e.Data.Cause)
			}

			end := heard[slices.IndexFunc(heard, isEnd)]
			if end.Data.Extension != call.User.Extension() || end.Data.Answered.IsZero() {
				c.Errorf("it ended as %+v", end)
			}
			isOther := func(e events.Event) bool {
				return e.Tenant != fusionpbx.A || e.Data.Call != end.Data.Call && way != fusionpbx.Pickup // whose own call comes first
			}
			if slices.ContainsFunc(heard, isOther) {
				c.Error("an event has another call or tenant")
			}
		})
	}
}
