package agent

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/test/rig"
)

func TestOnlyCostlyAnswersAreReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		counted := newListing[int](fault.Edge)
		walks := 0
		ask := func(calls int) int {
			answer, err := counted.get(slog.New(slog.DiscardHandler), "", time.Duration(calls)*keepPerCall, func() int {
				walks++
				return walks
			})
			rig.Must(t, err)
			return answer
		}

		first := ask(100)
		second := ask(100)
		if first == second {
			t.Error("a small edge was shown stale")
		}

		walks = 0
		for range 600 {
			ask(100_000)
			time.Sleep(100 * time.Millisecond)
			synctest.Wait()
		}
		if walks != 12 {
			t.Errorf("100,000 calls were walked %d times in a minute", walks)
		}
	})
}
