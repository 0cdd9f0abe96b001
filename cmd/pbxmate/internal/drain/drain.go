// Package drain makes a running daemon refuse new calls, and waits for the rest.
package drain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/routing"
)

const (
	pollEvery = 500 * time.Millisecond
	howToUndo = "`pbxmate drain --undo` takes new calls again"
)

// Run prints the number of calls as it changes, and returns when none is left. The
// daemon goes on draining however Run ends. A timeout of zero waits without limit.
func Run(ctx context.Context, config *agent.Config, timeout time.Duration, out io.Writer) error {
	client, err := config.Client()
	if err != nil {
		return err
	}
	state, err := api.Post[sipedge.Drain](ctx, client, "/v1/drain", struct{}{})
	if err != nil {
		return err
	}

	if slices.ContainsFunc(config.Routes, func(r routing.Route) bool { return r.Emergency }) {
		fmt.Fprintln(out, "New calls are refused, except on emergency routes.")
	} else {
		fmt.Fprintln(out, "New calls are refused, EMERGENCY CALLS TOO: no [[route]] has emergency = true.")
	}

	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	if err := awaitCalls(ctx, client, state, out); err != nil {
		return err
	}

	fmt.Fprintf(out, "No calls are left. A restart or %s.\n", howToUndo)
	return nil
}

func awaitCalls(ctx context.Context, client *api.Client, state sipedge.Drain, out io.Writer) error {
	began := time.Now()
	left := 0
	for state.Calls > 0 {
		if state.Calls != left {
			left = state.Calls
			fmt.Fprintf(out, "%8s  calls left: %d\n", time.Since(began).Round(time.Second), left)
		}

		var err error
		select {
		case <-time.After(pollEvery):
			state, err = api.Get[sipedge.Drain](ctx, client, "/v1/drain")
		case <-ctx.Done():
		}

		switch {
		case ctx.Err() != nil:
			return fmt.Errorf("stopped waiting, with calls left: %d. New calls are STILL REFUSED; %s", left, howToUndo)
		case err != nil:
			return err
		case !state.Draining:
			return errors.New("the drain was ended by --undo or a restart, and new calls are taken again")
		}
	}
	return nil
}

// Undo makes the daemon take new calls.
func Undo(ctx context.Context, config *agent.Config, out io.Writer) error {
	client, err := config.Client()
	if err != nil {
		return err
	}
	if _, err := api.Post[sipedge.Drain](ctx, client, "/v1/drain/undo", struct{}{}); err != nil {
		return err
	}
	fmt.Fprintln(out, "New calls are taken.")
	return nil
}
