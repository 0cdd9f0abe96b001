// Package health runs checks, and turns their results into verdicts by rise and fall counts.
package health

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// ErrDead, in a probe's error, fails the check without waiting for the fall count.
var ErrDead = errors.New("not running")

// Timing says how often a check runs, and how many results in a row change its verdict.
type Timing struct {
	Interval, Timeout time.Duration
	Rise, Fall        int
}

// Status is a check's verdict.
type Status struct {
	Name     string `json:"name"`
	Healthy  bool   `json:"healthy"`
	Error    string `json:"error,omitempty"` // while it is not healthy
	Failures uint64 `json:"failures"`        // of single probes, since the start
}

// Pending holds until the first probe has ended.
func (s Status) Pending() bool { return !s.Healthy && s.Error == "" }

// Subject is what a check looks at.
type Subject struct {
	Probe   func(context.Context) error
	Starved func() bool     // it may be late only for want of a processor
	Alarm   <-chan struct{} // runs the probe at once; may be nil
}

// Check is one probe on a schedule.
type Check struct {
	timing  Timing
	subject Subject

	mutex  sync.Mutex
	status Status
	streak int // results in a row against the verdict
}

// New makes a check.
func New(name string, timing Timing, subject Subject) *Check {
	return &Check{timing: timing, subject: subject, status: Status{Name: name}}
}

// Status is the current verdict.
func (c *Check) Status() Status {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.status
}

// Run probes until ctx ends, and reports each new verdict.
func (c *Check) Run(ctx context.Context, changed func(Status)) {
	ticker := time.NewTicker(c.timing.Interval)
	defer ticker.Stop()
	for {
		err := c.probe(ctx)
		if ctx.Err() != nil {
			return
		}
		if c.record(err) {
			changed(c.Status())
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-c.subject.Alarm:
		}
	}
}

func (c *Check) probe(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- c.subject.Probe(ctx) }()
	for timeouts := 1; ; timeouts++ {
		select {
		case err := <-result:
			return err
		case <-time.After(c.timing.Timeout):
		}
		if timeouts == busyTimeouts || !c.subject.Starved() {
			if cancel(); <-result == nil {
				return nil
			}
			return fmt.Errorf("no answer in %s", time.Duration(timeouts)*c.timing.Timeout)
		}
	}
}

// record takes the first result as it is, since there is no verdict yet to defend.
func (c *Check) record(err error) (changed bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	needed := c.timing.Rise
	if err != nil {
		c.status.Failures++
		needed = c.timing.Fall
	}
	if c.status.Pending() || errors.Is(err, ErrDead) {
		needed = 1
	}
	if c.streak++; !c.status.Pending() && c.status.Healthy == (err == nil) {
		c.streak = 0
	}
	if changed = c.streak >= needed; changed {
		c.status.Healthy, c.status.Error, c.streak = err == nil, "", 0
	}
	if err != nil && !c.status.Healthy {
		c.status.Error = err.Error()
	}
	return changed
}
