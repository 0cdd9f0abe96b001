package limit

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"pbxmate/sipedge/trunk"
)

func TestExactUnderConcurrency(t *testing.T) {
	l, scopes := New(), []Scope{{Trunk, "acme", trunk.Limits{MaxCalls: 30}}}
	var admitted atomic.Int64
	var callers sync.WaitGroup
	for call := range uint64(500) {
		callers.Go(func() {
			refusal := l.Admit(call, scopes)
			if refusal == nil {
				admitted.Add(1)
			}
		})
	}
	callers.Wait()
	if admitted.Load() != 30 || l.Active(Trunk, "acme") != 30 {
		t.Fatalf("admitted %d, active %d", admitted.Load(), l.Active(Trunk, "acme"))
	}
}

func TestRetryAfterIsWhenTheWindowOpens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, scopes := New(), []Scope{{PBX, "a", trunk.Limits{MaxCPM: 1}}}
		l.Admit(1, scopes)
		time.Sleep(20500 * time.Millisecond)
		got := *l.Admit(2, scopes)
		if want := (Refusal{scopes[0], MaxCPM, 40 * time.Second}); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

// The model keeps every call, and admits one exactly when no limit of either scope forbids it.
func TestAgreesWithModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limits := rapid.Custom(func(t *rapid.T) trunk.Limits {
			small := rapid.IntRange(0, 4)
			return trunk.Limits{MaxCalls: small.Draw(t, "calls"), MaxCPS: small.Draw(t, "cps"), MaxCPM: 2 * small.Draw(t, "cpm")}
		})
		all := []Scope{{Trunk, "a", limits.Draw(t, "trunk")}, {PBX, "a", limits.Draw(t, "pbx")}}
		rapid.SyncTest(t, func(t *rapid.T) {
			l := New()
			active, starts := map[Scope]int{}, map[Scope][]time.Time{}
			within := func(s Scope, span time.Duration) (n int) {
				for _, start := range starts[s] {
					if time.Since(start) < span {
						n++
					}
				}
				return n
			}
			reached := func(n, most int) bool { return most > 0 && n >= most }
			t.Repeat(map[string]func(*rapid.T){
				"admit": func(t *rapid.T) {
					scopes, full := all[rapid.IntRange(0, 1).Draw(t, "from"):], false
					for _, s := range scopes {
						full = full || reached(active[s], s.MaxCalls) ||
							reached(within(s, time.Second), s.MaxCPS) || reached(within(s, time.Minute), s.MaxCPM)
					}
					refusal := l.Admit(1, scopes)
					if (refusal != nil) != full {
						t.Fatalf("refusal %v, model is full: %v", refusal, full)
					}
					for _, s := range scopes {
						if !full {
							active[s]++
							starts[s] = append(starts[s], time.Now())
						}
					}
				},
				"count": func(*rapid.T) {
					l.Count(1, all[:1])
					active[all[0]]++
				},
				"release": func(t *rapid.T) {
					s := rapid.SampledFrom(all).Draw(t, "scope")
					l.Release(1, s)
					active[s] = max(0, active[s]-1)
				},
				"wait": func(t *rapid.T) {
					time.Sleep(rapid.SampledFrom([]time.Duration{1, 499, 500, 999, 29000, 59000}).Draw(t, "ms") * time.Millisecond)
				},
				"": func(t *rapid.T) {
					for _, s := range all {
						if got := l.Active(s.Kind, s.Name); got != active[s] {
							t.Fatalf("%v holds %d, want %d", s, got, active[s])
						}
					}
				},
			})
		})
	})
}
