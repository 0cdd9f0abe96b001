package limit

import "time"

// window holds the time at which each recent call stops counting. Unlike a
// counter that resets, it allows no second burst where two periods meet.
type window []time.Duration

func (w *window) add(end time.Duration) { *w = append(*w, end) }

// expire forgets the calls that no longer count.
func (w *window) expire(now time.Duration) {
	ends := *w
	for len(ends) > 0 && ends[0] <= now {
		ends = ends[1:]
	}
	*w = ends
}

// wait is how long until fewer than most are left. Call expire first.
func (w *window) wait(now time.Duration, most int) time.Duration {
	ends := *w
	if most == 0 || len(ends) < most {
		return 0
	}
	return ends[len(ends)-most] - now
}
