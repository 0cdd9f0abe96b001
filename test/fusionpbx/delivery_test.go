// Package fusionpbx_test plays phones against a real FusionPBX, with its own pages, scripts and stock dialplans.
package fusionpbx_test

import (
	"testing"
	"time"

	"pbxmate/test/rig/fusionpbx"
)

const allFeatures = "[caller_id]\n" + fusionpbx.Parking + "[recording]\ntone = true\n"

// The other tests rest on this: each delivery connects, and what is said reaches a file that they read.
func TestEachDeliveryIsRecorded(t *testing.T) {
	fusionpbx.Start(t, allFeatures).EachDelivery(t, func(c *fusionpbx.Case, d fusionpbx.Delivery) {
		call := c.Connect(d)
		call.Far.Say(fusionpbx.Secret)
		call.Near.WaitHears(c, fusionpbx.Secret)
		c.Listen(call.Near, 2*time.Second)

		if files := c.Recordings(); files.Of(fusionpbx.Secret) < time.Second {
			c.Errorf("%d files hold only %v of what was said", len(files), files.Of(fusionpbx.Secret))
		}
	})
}
