package recovery

import "time"

// longestTick is as much as one stall counts for.
const longestTick = 500 * time.Millisecond

// clock times the waits of a check, and all but stands still while FreeSWITCH does not answer or the daemon does not run.
// A leg can make no progress then, and must not be given up for it.
type clock struct {
	read, shown time.Time
}

func (c *clock) now() time.Time {
	now := time.Now()
	if c.read.IsZero() {
		c.read, c.shown = now, now
	}

	c.shown = c.shown.Add(min(now.Sub(c.read), longestTick))
	c.read = now
	return c.shown
}

func (c *clock) since(earlier time.Time) time.Duration { return c.now().Sub(earlier) }
