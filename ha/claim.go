package ha

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"pbxmate/ha/command"
	"pbxmate/ha/health"
)

const (
	claimCheck = "address claim"
	claimPoll  = 100 * time.Millisecond
	claimRetry = time.Second
	// claimRetryLimit keeps a provider that refuses from being asked each second for hours.
	claimRetryLimit = 10 * time.Second
	// claimTries is how many claims in a row may fail before the node asks to be replaced.
	claimTries = 3
	// claimHoldDown is how long such a node stays in fault, so that two of them do not pass the role to and fro.
	claimHoldDown = 30 * time.Second
	// exitElsewhere is the verify command's word that the address is not here. Any other failure says nothing.
	exitElsewhere = 1
)

var errElsewhere = errors.New("the provider does not have the address at this node")

// claimState is where the provider routes the floating address, as far as this node knows. The lock guards it.
type claimState struct {
	held     bool   // it was last known to be here
	tried    uint64 // the desiredState.claims that the last try was for
	failures uint64
	problem  string // the last failure, until the next success

	fault      string // why the node is unfit
	faultUntil time.Time
}

// claimIsSettled holds when the calls may be recovered. A repeated claim that fails does not hold them up.
func (n *Node) claimIsSettled() bool {
	return len(n.settings.ClaimCommand) == 0 || (n.claim.held && n.claim.tried == n.desired.claims)
}

func (n *Node) claimStatus() health.Status {
	return health.Status{Name: claimCheck, Healthy: n.claim.problem == "", Error: n.claim.problem, Failures: n.claim.failures}
}

// runClaims moves the address at the provider while this node is master.
func (n *Node) runClaims(ctx context.Context) {
	if len(n.settings.ClaimCommand) == 0 {
		return
	}

	ticker := time.NewTicker(claimPoll)
	defer ticker.Stop()

	var c claimant
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-n.wakeClaims:
		}

		var desired desiredState
		var stopping bool
		n.locked(func() { desired, stopping = n.desired, n.stopping })

		switch {
		case !desired.isMaster():
			c = claimant{}
		case !stopping && n.mayAct():
			c.pass(ctx, n, desired.claims)
		}
	}
}

// claimant is the progress of one time as master.
type claimant struct {
	wanted  uint64 // the desiredState.claims that it works on
	claimed bool
	failed  int // claims in a row
	next    time.Time
	problem problem
}

func (c *claimant) pass(ctx context.Context, n *Node, wanted uint64) {
	if wanted != c.wanted {
		c.wanted, c.claimed, c.next = wanted, false, time.Time{}
	}
	if time.Now().Before(c.next) {
		return
	}

	if c.claimed {
		c.verify(ctx, n)
	} else {
		c.claim(ctx, n)
	}
}

func (c *claimant) verify(ctx context.Context, n *Node) {
	err := n.verifyAddress(ctx)
	c.record(n, err)

	c.next = time.Now().Add(n.settings.VerifyInterval.Std())
	if errors.Is(err, errElsewhere) {
		c.claimed, c.next = false, time.Time{}
	}
}

// claim goes by the verify command where that can tell, since a claim may return before the
// address has moved, or fail because it is here already.
func (c *claimant) claim(ctx context.Context, n *Node) {
	err := n.runWhileMaster(ctx, n.settings.ClaimCommand)
	if len(n.settings.VerifyCommand) > 0 {
		switch verdict := n.verifyAddress(ctx); {
		case verdict == nil:
			err = nil
		case errors.Is(verdict, errElsewhere) && err != nil:
			err = fmt.Errorf("%w: %w", errElsewhere, err)
		case errors.Is(verdict, errElsewhere):
			err = verdict
		}
	}

	if err == nil {
		n.log.Info("claimed the address")
		c.claimed, c.failed = true, 0
		c.next = time.Now().Add(n.settings.VerifyInterval.Std())
	} else {
		c.failed++
		c.next = time.Now().Add(min(claimRetry*time.Duration(max(1, c.failed-claimTries)), claimRetryLimit))
	}
	c.record(n, err)
}

// record makes the node unfit only when it lacks the address. While the provider's API is merely
// away, a handover would end calls that flow, and the other node could not claim either.
func (c *claimant) record(n *Node, err error) {
	if !n.currentDesired().isMaster() {
		return
	}
	n.logProblem(&c.problem, "cannot claim or verify the address", err)

	n.input(func(now time.Time) {
		if n.desired.claims != c.wanted {
			return
		}
		state := &n.claim
		state.tried = c.wanted
		if err == nil {
			state.held, state.problem, state.fault = true, "", ""
			return
		}

		state.failures++
		state.problem = err.Error()
		state.held = state.held && !errors.Is(err, errElsewhere)
		if !state.held && c.failed >= claimTries {
			state.fault, state.faultUntil = claimCheck+": "+state.problem, now.Add(claimHoldDown)
		}
	})
	n.wakeReconciler.Send()
}

// claimFault is called under the lock.
func (n *Node) claimFault() string {
	if n.desired.isMaster() || time.Now().Before(n.claim.faultUntil) {
		return n.claim.fault
	}
	return ""
}

func (n *Node) verifyAddress(ctx context.Context) error {
	if len(n.settings.VerifyCommand) == 0 {
		return nil
	}

	err := n.runWhileMaster(ctx, n.settings.VerifyCommand)
	if exit, exited := errors.AsType[*exec.ExitError](err); exited && exit.ExitCode() == exitElsewhere {
		return fmt.Errorf("%w: %w", errElsewhere, err)
	}
	return err
}

// runWhileMaster kills the command when the node stands down, so that it cannot take the address from the next master.
func (n *Node) runWhileMaster(ctx context.Context, line command.Line) error {
	ctx, cancel := context.WithTimeout(ctx, n.settings.ClaimTimeout.Std())
	defer cancel()

	n.locked(func() {
		n.cancelClaim = cancel
		if !n.desired.isMaster() {
			cancel()
		}
	})

	err := n.contain(func() error { return line.Run(ctx) })
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("%s did not end within %s", line[0], n.settings.ClaimTimeout)
	}
	return err
}

// followClaims is called under the lock, with each new desired state.
func (n *Node) followClaims(before, next desiredState) {
	if next.claims != before.claims {
		n.wakeClaims.Send()
	}

	switch {
	case before.isMaster() && !next.isMaster():
		n.claim.held, n.claim.problem = false, ""
		n.cancelClaim()
	case !before.isMaster() && next.isMaster():
		n.claim.fault = ""
	}
}
