// Package fault keeps a panic in one part of the daemon from ending the others.
//
// Go ends the process when any goroutine panics, so each goroutine that the daemon
// starts runs its work through Contain or Restart.
package fault

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"pbxmate/internal/counters"
)

// Part is what a panic is counted against.
type Part string

// The parts of the daemon.
const (
	Edge       Part = "edge"
	FreeSWITCH Part = "freeswitch"
	HA         Part = "ha"
	Daemon     Part = "daemon" // what belongs to no other part: the API, reloads, the log and call records
)

// Parts lists them all.
var Parts = [...]Part{Edge, FreeSWITCH, HA, Daemon}

// The pause before a restart doubles, so that a fault which comes back at once takes no core.
const (
	firstPause   = 50 * time.Millisecond
	longestPause = 10 * time.Second
)

// ErrPanic is the error of work that panicked. What it panicked with is only in the log.
var ErrPanic = errors.New("internal error; the log has the details")

var panics counters.ByReason

// Counts is the number of panics in each part since the process started.
func Counts() counters.Counts { return panics.Counts() }

// Contain runs work. If that panics, it logs and counts the panic, and returns ErrPanic.
func (p Part) Contain(log *slog.Logger, work func()) (err error) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}

		panics.Add(string(p))
		log.Error("internal error", "part", string(p), "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		err = ErrPanic
	}()

	work()
	return nil
}

// Restart calls run, and calls it again whenever it panics or returns ErrPanic, until ctx ends.
// Each call has a context of its own, which ends with it.
func (p Part) Restart(ctx context.Context, log *slog.Logger, run func(context.Context) error) error {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		started := time.Now()
		err := p.runOnce(ctx, log, run)
		if !errors.Is(err, ErrPanic) {
			return err
		}

		if time.Since(started) > longestPause {
			pause = firstPause
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}

// KeepRunning is Restart for work that has no error to return.
func (p Part) KeepRunning(ctx context.Context, log *slog.Logger, work func(context.Context)) {
	_ = p.Restart(ctx, log, func(ctx context.Context) error { // it fails only when ctx ends
		work(ctx)
		return nil
	})
}

func (p Part) runOnce(ctx context.Context, log *slog.Logger, run func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var result error
	panicked := p.Contain(log, func() { result = run(ctx) })
	return cmp.Or(panicked, result)
}
