package fusionpbx_test

import (
	"testing"

	"pbxmate/test/rig/fusionpbx"
)

func TestMaskReplayed(t *testing.T) {
	byKeys := func(d fusionpbx.Delivery) func(*fusionpbx.Case) {
		return func(c *fusionpbx.Case) {
			p := startPayment(c, d)
			p.press("*1", maskedTone)
			p.saySecret("*6", "*2")
			p.finish(1)
		}
	}

	fusionpbx.Replayed(t, allFeatures, fusionpbx.Cases{
		"a ring group with two devices": byKeys(fusionpbx.Delivery{Way: fusionpbx.Simultaneous, Devices: 2, Tenants: 1}),
		"a caller from another tenant":  byKeys(fusionpbx.Delivery{Way: fusionpbx.Extension, Devices: 1, Tenants: 2}),
		"a queue":                       byKeys(fusionpbx.Delivery{Way: fusionpbx.Queue, Devices: 2, Tenants: 1}),
		"stock keys": func(c *fusionpbx.Case) {
			stockKeys(c, fusionpbx.Delivery{Way: fusionpbx.Outbound, Devices: 1, Tenants: 1})
		},
		"a listener":   maskWithListener,
		"a conference": maskConference,
	})
}
