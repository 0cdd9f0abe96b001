package metrics

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"pbxmate/agent/history"
	"pbxmate/sipedge/proxy"
)

var directions = [...]proxy.Direction{proxy.Outbound, proxy.Inbound}

// totals are the calls that have ended, by direction and outcome.
type totals struct {
	calls [len(directions)][len(history.Outcomes)]uint64
	talk  [len(directions)]float64
}

func (t *totals) add(r *history.Record) {
	direction := slices.Index(directions[:], r.Direction)
	t.calls[direction][slices.Index(history.Outcomes[:], r.Outcome)]++
	t.talk[direction] += r.TalkSeconds
}

// Calls adds up the calls that end.
type Calls struct {
	hasTrunk func(name string) bool
	delay    prometheus.Histogram

	mu      sync.Mutex
	all     totals
	byTrunk map[string]*totals
	pruneAt int
}

// NewCalls forgets, in time, the trunks for which hasTrunk is false.
func NewCalls(hasTrunk func(name string) bool) *Calls {
	delay := prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "pbxmate_post_dial_delay_seconds",
		Help:    "Time from an outbound INVITE to ringing or the answer.",
		Buckets: []float64{0.1, 0.25, 0.5, 1, 2, 4, 8, 16},
	})
	return &Calls{hasTrunk: hasTrunk, delay: delay, byTrunk: map[string]*totals{}}
}

// Add is on the path of every call.
func (c *Calls) Add(r *history.Record) {
	if delay, known := r.SetUpDelay(); known {
		c.delay.Observe(delay.Seconds())
	}

	c.mu.Lock()
	defer c.mu.Unlock()

	c.all.add(r)
	if c.byTrunk[r.Trunk] == nil {
		c.forgetRemovedTrunks()
		c.byTrunk[r.Trunk] = new(totals)
	}
	c.byTrunk[r.Trunk].add(r)
}

// forgetRemovedTrunks walks the map only when that has doubled.
func (c *Calls) forgetRemovedTrunks() {
	if len(c.byTrunk) <= c.pruneAt {
		return
	}
	maps.DeleteFunc(c.byTrunk, func(name string, _ *totals) bool { return !c.hasTrunk(name) })
	c.pruneAt = 2 * len(c.byTrunk)
}

func (c *Calls) overall() totals {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.all
}

func (c *Calls) ofTrunk(name string) totals {
	c.mu.Lock()
	defer c.mu.Unlock()
	return *cmp.Or(c.byTrunk[name], new(totals))
}

// totals returns the function that writes the series of one set of totals.
func (out sink) totals(prefix string, labels ...string) func(totals, ...string) {
	calls := out.counter(prefix+"calls_total", "Calls that have ended.",
		slices.Concat(labels, []string{"direction", "outcome"})...)
	talk := out.family(prometheus.CounterValue, prefix+"talk_seconds_total", "Talk time of the calls that have ended.",
		slices.Concat(labels, []string{"direction"}))

	return func(t totals, values ...string) {
		for d, direction := range directions {
			talk(t.talk[d], slices.Concat(values, []string{string(direction)})...)
			for o, outcome := range history.Outcomes {
				calls(t.calls[d][o], slices.Concat(values, []string{string(direction), string(outcome)})...)
			}
		}
	}
}
