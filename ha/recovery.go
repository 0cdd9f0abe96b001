package ha

import (
	"cmp"
	"context"
	"errors"
	"time"

	"pbxmate/ha/pbx"
	"pbxmate/internal/fault"
)

const (
	recoverRetry = 250 * time.Millisecond
	// recoverAttempt is for `sofia recover` itself, which takes longer the more calls there are.
	recoverAttempt = 30 * time.Second
)

// recoverCalls runs each recovery that the reconciler starts, once the address is there.
func (n *Node) recoverCalls(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeRecovery:
		}

		var promotion *Transition
		n.locked(func() {
			if n.desired.recoveryDue && n.desired.isMaster() && !n.stopping && *n.settings.Recover {
				promotion = n.record.transitions[len(n.record.transitions)-1]
			}
			n.desired.recoveryDue = false
		})
		if promotion != nil {
			n.recoverWithRetries(ctx, promotion)
		}
	}
}

func (n *Node) recoverWithRetries(ctx context.Context, promotion *Transition) {
	began := time.Now()
	var recoverProblem problem
	for {
		legs, err := n.recoverOnce(ctx)
		timedOut := time.Since(began) > n.settings.RecoverTimeout.Std()
		last := err == nil || timedOut || ctx.Err() != nil || !n.currentDesired().isMaster()
		total := n.recordRecovery(promotion, Recovery{Legs: legs, Done: last}, err)

		switch {
		case err == nil:
			n.log.Info("recovered calls", "legs", total, "took", time.Since(began).Round(time.Millisecond))
			return
		case last:
			n.log.Error("gave up recovering calls", "legs", total, "error", err)
			return
		case !errors.Is(err, pbx.ErrNotMaster):
			n.logProblem(&recoverProblem, "cannot recover calls yet", err)
		}

		select {
		case <-ctx.Done():
		case <-time.After(recoverRetry):
		}
	}
}

// recoverOnce turns a panic into an error, so that the recovery is tried again.
func (n *Node) recoverOnce(ctx context.Context) (legs int, err error) {
	ctx, cancel := context.WithTimeout(ctx, recoverAttempt)
	defer cancel()

	panicked := fault.HA.Contain(n.log, func() { legs, err = n.pbx.Recover(ctx, n.mayAct) })
	return legs, cmp.Or(panicked, err)
}

// recordRecovery adds one try to the promotion's outcome, and returns the legs of all tries.
func (n *Node) recordRecovery(promotion *Transition, recovery Recovery, err error) int {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	n.record.legsRecovered += uint64(recovery.Legs)
	if promotion.Recovery != nil {
		recovery.Legs += promotion.Recovery.Legs
	}
	if err != nil {
		recovery.Error = err.Error()
	}

	promotion.Recovery = &recovery
	return recovery.Legs
}
