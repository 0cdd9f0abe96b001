package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
)

// task is one long-running job of the daemon. Tasks start in the order they
// were added, and stop in reverse.
type task struct {
	name string
	// part is what the task's panics are counted against.
	part fault.Part
	// start, if set, opens what must be open before the daemon is ready.
	start func() error
	// run rides out the outages of what it depends on. Its return ends the daemon.
	run func(context.Context) error
	// reload, if set, applies a valid new file, and names the changed keys that need a restart.
	reload func(*Config) (needRestart []string)
}

// Run starts every task, calls ready, and returns when ctx or a task has ended and all have stopped.
func (a *Daemon) Run(ctx context.Context, ready func()) error {
	defer a.flush()

	// Nothing runs until all have started: a second daemon that finds its ports
	// taken must not touch the first one's address or calls.
	for _, t := range a.tasks {
		if err := t.open(a.log); err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
	}
	address := a.api.Addr()

	taskEnded := wake.New()
	var stops []func() error
	for _, t := range a.tasks {
		stops = append(stops, t.launch(ctx, a.log, taskEnded))
	}
	a.log.Info("ready", "version", Version(), "api", address)
	ready()

	select {
	case <-ctx.Done():
	case <-taskEnded:
	}

	var failures []error
	for _, stop := range slices.Backward(stops) {
		failures = append(failures, stop())
	}
	return errors.Join(failures...)
}

func (t task) open(log *slog.Logger) error {
	if t.start == nil {
		return nil
	}

	var err error
	panicked := t.part.Contain(log, func() { err = t.start() })
	return cmp.Or(panicked, err)
}

// launch runs the task until stop is called, which waits for it. The end of ctx
// does not stop it, so that the tasks can stop in order.
func (t task) launch(ctx context.Context, log *slog.Logger, ended wake.Signal) (stop func() error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	result := make(chan error, 1)
	go func() {
		result <- t.supervise(ctx, log)
		ended.Send()
	}()

	return func() error {
		cancel()
		err := <-result
		if err == nil || errors.Is(err, context.Canceled) {
			return nil
		}
		return fmt.Errorf("%s: %w", t.name, err)
	}
}

// supervise is the last net, for a panic that the part has not contained itself.
func (t task) supervise(ctx context.Context, log *slog.Logger) error {
	runs := 0
	return t.part.Restart(ctx, log, func(ctx context.Context) error {
		runs++
		if runs == 1 {
			return t.run(ctx)
		}
		return t.rerun(ctx, log)
	})
}

// rerun follows a panic. The run that ended has closed what start opened, so that comes first.
// A failure now may be the panic's doing, so it is tried again and does not end the daemon.
func (t task) rerun(ctx context.Context, log *slog.Logger) error {
	err := t.open(log)
	if err == nil {
		err = t.run(ctx)
	}
	if ctx.Err() != nil {
		return err
	}

	log.Error("a part is down after an internal error; trying again", "task", t.name, "error", err)
	return fault.ErrPanic
}
