package limit

import "time"

// window holds the time at which each recent call stops counting. Unlike a
// counter that resets, it allows no second burst where two periods meet.
type window []time.Duration

func (w *window) add(end time.Duration) { *w = append(*w, end) }

// wait forgets what has ended, and returns how long until fewer than most are left.
func (w *window) wait(now time.Duration, most int) time.Duration {
	ends := *w
	for len(ends) > 0 && ends[0] <= now {
		ends = ends[1:]
	}
	*w = ends
	if most == 0 || len(ends) < most {
		return 0
	}
	return ends[len(ends)-most] - now
}
