package failover

import (
	"os"
	"os/exec"
	"testing"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
)

func TestCallsGoOverAndBackWhileOneNodeRunsTheRelease(t *testing.T) {
	released := os.Getenv("PBXMATE_BASELINE")
	if released == "" {
		t.Skip("set PBXMATE_BASELINE to the binary of the last release")
	}
	l := startLive(t, liveTable)
	rig.Must(t, l.B.Agent.Stop())
	rig.Must(t, exec.Command("install", released, l.B.Dir+"/pbxmate").Run())
	l.B.Resume(t)
	l.Settle(t, l.A)

	for _, fault := range []func(*pair.Node){
		func(n *pair.Node) { n.Do(t, "ha", "switchover") },
		func(n *pair.Node) { n.FreeSWITCH.Kill() },
	} {
		for _, master := range []*pair.Node{l.B, l.A} {
			fault(l.Other(master))
			l.awaitCalls(t, master)
			l.Other(master).ReviveFreeSWITCH(t)
			l.Settle(t, master)
			pair.AgeCalls()

			for reason, count := range master.Status(t).Dropped {
				if count > 0 {
					t.Errorf("%s dropped %d packets for their %s", master.Address, count, reason)
				}
			}
		}
	}
	l.hangUp(t, l.A)
}
