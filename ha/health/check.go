// Package health runs checks, and turns their results into verdicts by rise and fall counts.
package health

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"pbxmate/internal/fault"
)

// ErrDead is the certain failure of a subject that has exited.
var ErrDead = Certain(errors.New("not running"))

// Certain marks a probe's error as one that fails the check without waiting for the fall count.
func Certain(err error) error { return certainError{err} }

type certainError struct{ error }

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
func (c *Check) Run(ctx context.Context, log *slog.Logger, changed func(Status)) {
	ticker := time.NewTicker(c.timing.Interval)
	defer ticker.Stop()
	for {
		err := c.probe(ctx, log)
		if ctx.Err() != nil {
			return
		}

		isNew := c.record(err)
		if isNew {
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

// probe runs the subject's probe once. One that panics has failed.
func (c *Check) probe(ctx context.Context, log *slog.Logger) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	result := make(chan error, 1)
	go func() {
		var err error
		panicked := fault.HA.Contain(log, func() { err = c.subject.Probe(ctx) })
		result <- cmp.Or(panicked, err)
	}()

	for timeouts := 1; ; timeouts++ {
		select {
		case err := <-result:
			return err
		case <-time.After(c.timing.Timeout):
		}

		var starved bool
		_ = fault.HA.Contain(log, func() { starved = c.subject.Starved() })
		if starved && timeouts < busyTimeouts {
			continue
		}

		// Probes never overlap, and one that succeeds as it is cancelled still counts.
		cancel()
		if err := <-result; err == nil {
			return nil
		}
		return fmt.Errorf("no answer in %s", time.Duration(timeouts)*c.timing.Timeout)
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
	if c.status.Pending() || errors.As(err, new(certainError)) {
		needed = 1
	}

	c.streak++
	if !c.status.Pending() && c.status.Healthy == (err == nil) {
		c.streak = 0
	}

	changed = c.streak >= needed
	if changed {
		c.status.Healthy = err == nil
		c.status.Error = ""
		c.streak = 0
	}
	if err != nil && !c.status.Healthy {
		c.status.Error = err.Error()
	}
	return changed
}
