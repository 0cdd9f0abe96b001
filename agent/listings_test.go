package agent

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyCostlyAnswersAreReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k kept[int]
		walks := 0
		ask := func(calls int) int {
			return k.get("", time.Duration(calls)*keepPerCall, func() int { walks++; return walks })
		}
		if first, second := ask(100), ask(100); first == second {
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
