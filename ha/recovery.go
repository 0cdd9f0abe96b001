package ha

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"pbxmate/ha/pbx"
	"pbxmate/ha/recovery"
	"pbxmate/internal/fault"
)

const (
	recoverRetry = 250 * time.Millisecond
	// recoverAttempt is for `sofia recover` itself, which takes longer the more calls there are.
	recoverAttempt = 30 * time.Second
)

func (n *Node) makeCalls() {
	if n.pbx == nil || n.options.Events == nil || !*n.settings.Recover {
		return
	}
	n.calls = recovery.New(recovery.Options{
		Dial:        n.options.FreeSWITCH,
		Listen:      n.options.Events,
		DatabaseURL: n.settings.DatabaseURL,
		Profiles:    n.settings.Profiles,
		Floating:    n.settings.FloatingAddrs(),
		MayAct:      n.mayAct,
		PlainPeer:   n.peerRecoversPlainly,
		Log:         n.log,

		BridgeAudio:    *n.settings.BridgeAudio,
		BridgeRecorded: *n.settings.BridgeRecorded,
		Promotion:      n.currentPromotion,
	})
}

// notePromotion follows each change to or from master.
func (n *Node) notePromotion(now time.Time) {
	n.promotion = recovery.Promotion{}
	if n.desired.isMaster() {
		n.promotion.At = now
		for _, peer := range n.machine.Peers(now) {
			n.promotion.Silence = max(n.promotion.Silence, now.Sub(peer.Heard))
		}
	}

	if n.calls != nil {
		n.calls.RoleChanged.Send()
	}
}

func (n *Node) currentPromotion() recovery.Promotion {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	promotion := n.promotion
	if !promotion.At.IsZero() {
		recovered := n.record.transitions[len(n.record.transitions)-1].Recovery
		promotion.Recovering = recovered == nil || !recovered.Done
	}
	return promotion
}

func (n *Node) peerRecoversPlainly() (plainly bool) {
	n.locked(func() { plainly = n.machine.PeerRecoversPlainly() })
	return plainly
}

func (n *Node) followCalls(ctx context.Context) {
	if n.calls != nil {
		n.calls.Run(ctx)
	}
}

// recoverCalls runs each recovery that the reconciler starts, once the address is there.
func (n *Node) recoverCalls(ctx context.Context) {
	var checks sync.WaitGroup
	defer checks.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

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
		if promotion == nil {
			continue
		}

		plan := &recovery.Plan{}
		ran := n.recoverWithRetries(ctx, promotion, plan)
		if ran && n.calls != nil {
			n.calls.TakeOn(plan)
			checks.Go(func() { n.checkCalls(ctx, promotion, plan) })
		}
	}
}

// recoverWithRetries reports whether FreeSWITCH has taken any of the rows, or found none.
func (n *Node) recoverWithRetries(ctx context.Context, promotion *Transition, plan *recovery.Plan) (ran bool) {
	began := time.Now()
	var prepareProblem, recoverProblem problem
	for {
		legs, err := n.prepareAndRecover(ctx, plan, &prepareProblem)
		timedOut := time.Since(began) > n.settings.RecoverTimeout.Std()
		last := err == nil || timedOut || ctx.Err() != nil || !n.currentDesired().isMaster()
		total := n.recordRecovery(promotion, Recovery{Legs: legs, Done: last}, err)

		switch {
		case err == nil:
			n.log.Info("recovered calls", "legs", total, "took", time.Since(began).Round(time.Millisecond))
			return true
		case last:
			n.log.Error("gave up recovering calls", "legs", total, "error", err)
			return total > 0
		case !errors.Is(err, pbx.ErrNotMaster):
			n.logProblem(&recoverProblem, "cannot recover calls yet", err)
		}

		select {
		case <-ctx.Done():
		case <-time.After(recoverRetry):
		}
	}
}

func (n *Node) prepareAndRecover(ctx context.Context, plan *recovery.Plan, earlier *problem) (legs int, err error) {
	if n.calls == nil {
		return n.recoverOnce(ctx)
	}

	n.calls.InTurn(func() {
		n.prepareCalls(ctx, plan, earlier)
		legs, err = n.recoverOnce(ctx)
	})
	return legs, err
}

// prepareCalls may fail in any way, and FreeSWITCH's own recovery still follows.
func (n *Node) prepareCalls(ctx context.Context, plan *recovery.Plan, earlier *problem) {
	if n.mayAct() {
		err := n.contain(func() error { return n.calls.Prepare(ctx, plan) })
		n.logProblem(earlier, "recovering calls without their state", err)
	}
}

func (n *Node) checkCalls(ctx context.Context, promotion *Transition, plan *recovery.Plan) {
	again := func(ctx context.Context) error {
		legs, err := n.recoverOnce(ctx)
		n.recordRecovery(promotion, Recovery{Legs: legs, Done: true}, err)
		return err
	}
	var earlier recovery.Outcome
	report := func(outcome recovery.Outcome) {
		n.recordOutcome(promotion, earlier, outcome)
		earlier = outcome
	}

	err := n.contain(func() error { return n.calls.Check(ctx, plan, again, report) })
	report(recovery.Outcome{Recovered: earlier.Recovered, Lost: earlier.Lost}) // nothing is pending any more
	if err != nil && ctx.Err() == nil {
		n.log.Warn("did not finish checking the recovered calls", "error", err)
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
func (n *Node) recordRecovery(promotion *Transition, try Recovery, err error) int {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	n.record.legsRecovered += uint64(try.Legs)
	if promotion.Recovery != nil {
		try.Legs += promotion.Recovery.Legs
		try.Calls = promotion.Recovery.Calls
	}
	if err != nil {
		try.Error = err.Error()
	}

	promotion.Recovery = &try
	return try.Legs
}

// recordOutcome adds what a check has found since its earlier report. A promotion may have several checks.
func (n *Node) recordOutcome(promotion *Transition, earlier, outcome recovery.Outcome) {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	// A status may still be reading the old values, so they are copied.
	updated := *promotion.Recovery
	sum := *cmp.Or(updated.Calls, &recovery.Outcome{Lost: map[recovery.Reason]int{}})
	sum.Lost = maps.Clone(sum.Lost)

	sum.Pending += outcome.Pending - earlier.Pending
	sum.Recovered += outcome.Recovered - earlier.Recovered
	n.record.callsRecovered += uint64(outcome.Recovered - earlier.Recovered)
	for reason, count := range outcome.Lost {
		sum.Lost[reason] += count - earlier.Lost[reason]
		n.record.callsLost[reason] += uint64(count - earlier.Lost[reason])
	}

	updated.Calls = &sum
	promotion.Recovery = &updated
}
