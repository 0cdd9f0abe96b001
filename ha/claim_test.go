package ha

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/ha/election"
)

// startClaimingPair has a claim command that fails while the returned file exists.
func startClaimingPair(t *testing.T) (master, standby *fakeHost, refusal string) {
	refusal = t.TempDir() + "/refuse"
	master, standby = startFakePair(t, fmt.Sprintf("claim_command = ['test', '!', '-e', %q]\n", refusal))
	if err := os.WriteFile(refusal, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := master.node.Switchover(t.Context()); err != nil {
		t.Fatal(err)
	}
	return master, standby, refusal
}

func TestNothingIsRecoveredOrRegisteredBeforeTheClaim(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, next, refusal := startClaimingPair(t)
		time.Sleep(1500 * time.Millisecond)
		if next.active.Load() || next.recoveries.Load() != 0 {
			t.Fatal("it serves without the address")
		}

		_ = os.Remove(refusal)
		time.Sleep(2 * time.Second)
		next.mustServeAlone(t)
	})
}

func TestANodeThatCannotClaimHandsBackAndRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next, refusal := startClaimingPair(t)
		time.Sleep(10 * time.Second)
		if status := next.node.Status(); status.State != election.Fault || !strings.Contains(status.Reason, claimCheck) {
			t.Fatalf("it is %s", status.Summary())
		}

		_ = os.Remove(refusal)
		time.Sleep(claimHoldDown)
		if !old.active.Load() || old.node.Status().Unfit != "" || next.node.Status().State != election.Standby {
			t.Errorf("the nodes are %s and %s", old.node.Status().Summary(), next.node.Status().Summary())
		}
	})
}
