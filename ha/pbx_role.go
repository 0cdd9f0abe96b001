package ha

import (
	"context"
	"errors"
	"syscall"
	"time"

	"pbxmate/ha/pbx"
)

const (
	rolePoll = 250 * time.Millisecond
	// roleTimeout is the longest that a module which is slow to load delays the recovery.
	roleTimeout = 3 * time.Second
)

// keepRole keeps FreeSWITCH quiet on a standby. On a master it wakes FreeSWITCH, and then starts the recovery.
// It polls, since FreeSWITCH may restart at any time.
func (n *Node) keepRole(ctx context.Context) {
	if n.pbx == nil {
		return
	}
	role := n.pbx.Role(n.settings.MasterModules)
	defer role.Close()

	ticker := time.NewTicker(rolePoll)
	defer ticker.Stop()

	var roleProblem problem
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-n.wakeRole:
		}

		err := n.contain(func() error { return n.applyRole(ctx, role) })
		if ctx.Err() == nil && !errors.Is(err, syscall.ECONNREFUSED) { // the health check reports that
			n.logProblem(&roleProblem, "cannot set FreeSWITCH to this node's role", err)
		}
	}
}

func (n *Node) applyRole(ctx context.Context, role *pbx.Role) error {
	ctx, cancel := context.WithTimeout(ctx, roleTimeout)
	defer cancel()

	var desired desiredState
	var serves bool
	n.locked(func() {
		desired = n.desired
		serves = desired.isMaster() && n.serving && n.claimIsSettled()
	})

	switch {
	case serves && n.mayAct():
		return n.wakeFreeSWITCH(ctx, role, desired.recoveryDue)
	case desired.role == "" || desired.isMaster() || desired.calls == callsHeld:
		return nil
	case *n.settings.QuietStandby:
		return role.Quiet(ctx)
	default:
		return role.Rest(ctx)
	}
}

// wakeFreeSWITCH goes before the recovery, for a recovered call may need a module. Its failure stops no recovery.
func (n *Node) wakeFreeSWITCH(ctx context.Context, role *pbx.Role, recoveryDue bool) error {
	var woke bool
	err := n.contain(func() (err error) {
		woke, err = role.Wake(ctx)
		return err
	})
	if recoveryDue {
		n.wakeRecovery.Send()
	}

	if woke {
		err = errors.Join(err, role.HurryGateways(ctx))
	}
	return err
}
