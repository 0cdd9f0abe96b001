package proxy

import (
	"iter"
	"slices"
	"time"
)

// Active counts the calls in progress.
func (p *Proxy) Active() int { return int(p.active.Load()) }

// Calls lists the newest calls in progress, newest first.
func (p *Proxy) Calls(limit int) []CallRecord {
	calls, _ := p.Find(limit, func(*CallRecord) bool { return true })
	return calls
}

// Find is Calls for those that match, and counts them all. matches runs on the loops, one at a time.
func (p *Proxy) Find(limit int, matches func(*CallRecord) bool) (calls []CallRecord, total int) {
	calls = []CallRecord{}
	var oldest time.Time // of a full list
	trim := func() {
		slices.SortFunc(calls, func(a, b CallRecord) int { return b.Started.Compare(a.Started) })
		if len(calls) > limit {
			oldest = calls[limit].Started
			calls = calls[:limit]
		}
	}

	p.eachCall(func(c *call) {
		if c.kind != counted || !matches(&c.record) {
			return
		}
		total++
		if c.record.Started.Before(oldest) {
			return
		}

		calls = append(calls, c.record)
		if len(calls)/2 > limit {
			trim()
		}
	})

	trim()
	return calls, total
}

// Dialogs counts the dialogs in memory.
func (p *Proxy) Dialogs() (count int) {
	p.eachCall(func(c *call) { count += max(1, len(c.dialogs)) })
	return count
}

// HandOver forgets the answered calls, because another node now carries them.
func (p *Proxy) HandOver() {
	p.eachCall(func(c *call) {
		if c.record.State == Answered {
			c.end(Moved, "")
		} else if m := c.shard.media[c.id]; m != nil {
			m.Doubt() // it may be answered there
		}
	})
}

func (p *Proxy) eachCall(visit func(*call)) {
	for _, s := range p.shards {
		s.eachCall(visit)
	}
}

// eachCall is called from off the loop. It gives the loop back after each
// batch of calls, so that a listing delays no message for long.
func (s *shard) eachCall(visit func(*call)) {
	const batch = 1024
	nextBatch, stop := iter.Pull(func(pause func(struct{}) bool) {
		seen := 0
		for _, first := range s.calls {
			for c := first; c != nil; c = c.next {
				visit(c)
			}

			seen++
			if seen%batch != 0 {
				continue
			}
			resumed := pause(struct{}{})
			if !resumed {
				return
			}
		}
	})
	defer stop()

	for more := true; more; {
		s.loop.Wait(func() { _, more = nextBatch() })
	}
}
