package ha

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/ha/election"
	"pbxmate/internal/fault"
)

func breakElection(h *fakeHost) { h.node.input(func(time.Time) { panic("planted") }) }

// watch fails if both nodes may act at any moment of the next length.
func watch(t *testing.T, h *fakeHost, length time.Duration, each func()) {
	t.Helper()
	for end := time.Now().Add(length); time.Now().Before(end); {
		each()
		time.Sleep(10 * time.Millisecond)
		synctest.Wait()

		if h.node.mayAct() && h.peer.node.mayAct() {
			t.Fatal("both nodes act as master")
		}
	}
}

func TestOnePanicMovesNoCall(t *testing.T) {
	for name, plant := range map[string]func(*fakeHost){
		"the election":           breakElection,
		"the standby's election": func(h *fakeHost) { breakElection(h.peer) },
		"both elections":         func(h *fakeHost) { breakElection(h); breakElection(h.peer) },
		"sending":                func(h *fakeHost) { h.inSend.left.Store(1) },
		"the reconciler":         func(h *fakeHost) { h.inRenew.left.Store(1) },
		"a check":                func(h *fakeHost) { h.inProfiles.left.Store(1) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				master, standby := startFakePair(t, "")
				changes := func() int { return len(master.node.Status().Transitions) + len(standby.node.Status().Transitions) }
				changesBefore := changes()
				panicsBefore := fault.Counts()[string(fault.HA)]

				plant(master)
				watch(t, master, 5*time.Second, func() { master.mustServeAlone(t) })

				if !master.node.mayAct() || changes() != changesBefore || master.reclaims.Load() != 0 {
					t.Errorf("the master did not go on as it was: %+v", master.node.Status())
				}
				if fault.Counts()[string(fault.HA)] == panicsBefore {
					t.Error("no panic was counted")
				}
			})
		})
	}
}

func TestAPartThatKeepsPanickingHandsTheCallsOver(t *testing.T) {
	for name, plant := range map[string]func(*fakeHost){
		"the election":   breakElection,
		"the reconciler": func(h *fakeHost) { h.inRenew.left.Store(forever) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				old, next := startFakePair(t, "")
				watch(t, old, 5*time.Second, func() { plant(old) })
				next.mustServeAlone(t)

				old.inRenew.left.Store(0)
				watch(t, old, 20*time.Second, func() { next.mustServeAlone(t) })
				if status := old.node.Status(); status.State != election.Standby || old.stops.Load() != 1 {
					t.Errorf("the old master stopped FreeSWITCH %d times, and is %s", old.stops.Load(), status.Summary())
				}
			})
		})
	}
}

func TestASwitchoverOutlivesPanicsInAllThatFollowsIt(t *testing.T) {
	notified := t.TempDir() + "/notified"
	synctest.Test(t, func(t *testing.T) {
		old, next := startFakePair(t, "notify_master = ['false']\nnotify = ['sh', '-c', 'echo $2 >>"+notified+"']\n")
		old.inProfiles.left.Store(1)
		traps := []*trap{&old.inSetActive, &next.inSetActive, &next.inRecover, &next.inErrorLog}
		for _, trap := range traps {
			trap.left.Store(1)
		}

		if _, err := old.node.Switchover(t.Context()); err != nil {
			t.Fatal(err)
		}
		watch(t, old, 2*time.Second, func() {})

		next.mustServeAlone(t)
		if old.stops.Load() != 1 {
			t.Error("the old master kept its calls")
		}
		for i, trap := range traps {
			if trap.left.Load() != 0 {
				t.Errorf("panic %d was never reached", i)
			}
		}
	})

	states, _ := os.ReadFile(notified)
	if strings.Count(string(states), "MASTER") != 2 {
		t.Errorf("the notify command saw\n%s", states)
	}
}
