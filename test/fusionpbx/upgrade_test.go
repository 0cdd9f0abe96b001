package fusionpbx_test

import (
	"os"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
)

func TestUpgradeWithCallsParked(t *testing.T) {
	site := fusionpbx.Open(t)
	released := os.Getenv("PBXMATE_BASELINE")
	if released == "" {
		t.Skip("no earlier release is named; set PBXMATE_BASELINE to its binary")
	}
	pbx := site.Install(t, rig.StartBuild(t, released, site.Table()+allFeatures))

	pbx.Run(t, "a call that the release parked", func(c *fusionpbx.Case) {
		ben := c.User(fusionpbx.A, 2)
		lamp, call := ben.Subscribe(c, c.Slot(1)), c.Connect(toExtension)
		parkBlind(c, call, c.Slot(1))
		lamp.Wait(c, true)

		pbx.Daemon.Kill()
		pbx.Daemon = rig.StartDaemon(t, site.Table()+allFeatures)
		pbx.WaitConnected(c)
		rig.Eventually(c, "the lamp names the caller", func() bool {
			party, _ := lamp.Remote(c)
			return party == call.FarParty
		})
		call.Far.WaitHears(c, fusionpbx.Music)
		c.ComesToShow(retrieve(c, ben, c.Slot(1), call), call.FarParty)
		lamp.Wait(c, false)
	})

	everyFeature := func(c *fusionpbx.Case) {
		call, ben := c.Connect(toExtension), c.User(fusionpbx.A, 2)
		hold(c, call)
		dialled, taken := consult(c, call.User, ben, fusionpbx.Extension, call.FarParty)
		call.Near.TransferTo(c, dialled)
		taken.WaitHears(c, fusionpbx.OutsiderSays)

		taken.Press(c, "*1")
		rig.Eventually(c, "the beep says that it is masked", func() bool { return taken.Heard(1400) })
		call.Far.Say(fusionpbx.Secret)
		call.Near = taken
		parkBlind(c, call, c.Slot(1))
		call.User.Call(c, c.Slot(1)).WaitHears(c, fusionpbx.Secret)
		c.Listen(call.Far, time.Second)

		files := c.Recordings()
		if files.Of(fusionpbx.Secret) > 0 || files.Of(fusionpbx.OutsiderSays) == 0 {
			c.Errorf("the files hold %v of the secret, and %v from before it", files.Of(fusionpbx.Secret), files.Of(fusionpbx.OutsiderSays))
		}
	}
	pbx.Run(t, "the release's dialplans", everyFeature)
	report, _ := pbx.Daemon.Command(t, "doctor")
	rig.WantText(t, report, "dialplan (a.test): pbxmate's extensions are old")

	pbx.Command(t, "fusionpbx", "install", "--all")
	pbx.Run(t, "installed again", everyFeature)
	rig.WantText(t, pbx.Command(t, "doctor"), "dialplan (a.test): pbxmate's extensions are in place")
}
