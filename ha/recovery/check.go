package recovery

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"strings"
	"syscall"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
)

const (
	checkInterval = 100 * time.Millisecond
	// slowCheckInterval is for a call that FreeSWITCH is still working on. Each dump takes processor time from that work.
	slowCheckInterval = time.Second
	// responseTimeout lets a re-INVITE be sent four times. FreeSWITCH itself would wait for 32 seconds.
	responseTimeout = 7 * time.Second
	// rowDelay is the time that FreeSWITCH may take to write a row.
	rowDelay = time.Second
)

// verdict is what has become of a call. It is a Reason, or one of these.
type verdict = Reason

const (
	pending  verdict = ""
	cameBack verdict = "came back"
)

// checker follows the calls of one plan.
type checker struct {
	*Calls
	plan    *Plan
	fs      freeswitch
	again   func(context.Context) error
	clock   clock
	began   time.Time
	outcome Outcome
}

func (c *Calls) newChecker(plan *Plan, again func(context.Context) error) *checker {
	k := &checker{Calls: c, plan: plan, again: again, outcome: Outcome{Lost: map[Reason]int{}}}
	k.began = k.clock.now()
	return k
}

// Check follows TakeOn and `sofia recover`, which again repeats. It restores each call or ends it, and reports as it goes.
// The work that it leaves in the background lasts until ctx ends.
func (c *Calls) Check(ctx context.Context, plan *Plan, again func(context.Context) error, report func(Outcome)) error {
	defer c.letGo(plan)

	k := c.newChecker(plan, again)
	if err := k.connect(ctx); err != nil {
		return err
	}
	defer func() { k.fs.Close() }()

	if plan.db == nil {
		pause(ctx, rowDelay)
		plan.calls = k.callsFromChannels(ctx)
		c.TakeOn(plan)
	}
	k.begin(ctx)

	for {
		k.outcome.Pending = len(plan.calls)
		report(Outcome{k.outcome.Recovered, k.outcome.Pending, maps.Clone(k.outcome.Lost)})
		if len(plan.calls) == 0 {
			return k.tidy(ctx)
		}

		pause(ctx, checkInterval)
		err := k.round(ctx)
		if err != nil {
			k.fs.Close()
			err = k.connect(ctx)
		}
		if err != nil {
			return err
		}
	}
}

var errRestarted = errors.New("FreeSWITCH has been restarted")

// connect outlasts a FreeSWITCH that is slow to answer, as one with many calls to recover is.
func (k *checker) connect(ctx context.Context) error {
	for {
		fs, core, err := k.dialCore(ctx)
		switch {
		case err == nil && core != cmp.Or(k.plan.core, core):
			fs.Close()
			return errRestarted
		case err == nil:
			k.fs, k.plan.core = fs, core
			return nil
		case ctx.Err() != nil || errors.Is(err, syscall.ECONNREFUSED):
			return err
		}
		pause(ctx, checkInterval)
	}
}

// callsFromChannels stands in for rows that could not be read, so that even then no leg is left in silence.
func (k *checker) callsFromChannels(ctx context.Context) []*call {
	legs := map[string]*leg{}
	for _, up := range k.tracker.Legs() {
		dump, _ := k.fs.dump(ctx, up.UUID)
		if dump.Var("recovered") == "true" && dump.Var(varChecked) != k.plan.core {
			up.Partner = cmp.Or(dump.Var("signal_bond"), dump.Var("originate_signal_bond"))
			up.HangupAt = time.Time{}
			legs[up.UUID] = &leg{uuid: up.UUID, channel: &channel{}, known: up}
		}
	}
	return group(legs)
}

// begin does what need not wait for any phone.
func (k *checker) begin(ctx context.Context) {
	counted := map[string]bool{}
	for _, l := range k.plan.legs() {
		counted[l.uuid] = true
		l.invited = k.began
		if l.deferred {
			l.probe = k.startProbe(ctx, l)
		}
		if l.message != nil && !l.message.isContinued() {
			k.warn(l, "cannot deliver the first part of a voicemail", l.message.deliver(ctx, k.fs))
		}
	}

	// A callee's leg is counted with that of its caller.
	for _, l := range k.plan.rowless {
		counted[l.UUID] = true
	}
	for _, l := range k.plan.rowless {
		k.dismiss(ctx, l.Dialog, farewell(l, k.began))
		switch {
		case counted[l.Caller]:
		case l.Answered:
			k.count(NotStored, l.Dialog)
		default:
			k.count(Ringing, l.Dialog)
		}
	}
}

// round takes each call one step further.
func (k *checker) round(ctx context.Context) error {
	if !k.options.MayAct() {
		_, err := k.fs.api(ctx, "uptime") // it fails once a demotion has stopped FreeSWITCH
		return err
	}
	k.releaseReconnected(ctx)

	var left []*call
	for i, call := range k.plan.calls {
		result, err := k.step(ctx, call)
		if err != nil {
			k.plan.calls = append(left, k.plan.calls[i:]...)
			return err
		}

		if result == pending {
			left = append(left, call)
			continue
		}
		if result == NotRecovered {
			k.logStates(call)
		}
		if result != cameBack {
			k.end(ctx, call)
		}
		k.count(result, call.legs[0].dialog)
	}
	k.plan.calls = left
	return nil
}

func (k *checker) count(result verdict, dialog picture.Dialog) {
	if result == cameBack {
		k.outcome.Recovered++
		return
	}
	k.outcome.Lost[result]++
	k.options.Log.Warn("a call did not come back", "reason", result, "call_id", dialog.CallID)
}

// logStates names the legs to look for in FreeSWITCH's log.
func (k *checker) logStates(c *call) {
	for _, l := range c.legs {
		k.options.Log.Warn("giving up on a leg", "uuid", l.uuid, "state", cmp.Or(l.dump["Channel-State"], "absent"))
	}
}

// releaseReconnected hands FreeSWITCH the rows of the phones that can be reached again.
func (k *checker) releaseReconnected(ctx context.Context) {
	var legs []*leg
	var rows []calldb.Row
	registrations := k.tracker.Registrations()
	for _, l := range k.plan.legs() {
		if !l.deferred {
			continue
		}
		if address := l.newConnection(registrations); address.IsValid() {
			l.routeTo(address)
			legs, rows = append(legs, l), append(rows, l.editedRow())
		}
	}
	if len(legs) == 0 {
		return
	}

	var err error
	k.InTurn(func() {
		ctx, cancel := context.WithTimeout(ctx, askTimeout)
		defer cancel()

		err = k.plan.db.Rewrite(ctx, k.plan.core, rows)
		if err == nil {
			err = k.again(ctx)
		}
	})

	for _, l := range legs {
		l.invited = k.clock.now()
		l.deferred = err != nil // the next round tries again
	}
}

// canWait holds for a call that FreeSWITCH should bridge by itself, until an event says that it has or that it will not.
func (k *checker) canWait(c *call) bool {
	needsHelp := len(c.legs) == 1 || c.hold != holdNone || c.awaitsPhone || !c.idleSince.IsZero()
	if needsHelp || k.clock.since(cmp.Or(c.lookedAt, k.began)) > slowCheckInterval {
		return false
	}

	bridgedAt, firstParted := k.tracker.Course(c.legs[0].uuid, c.legs[1].uuid)
	_, secondParted := k.tracker.Course(c.legs[1].uuid, c.legs[0].uuid)
	return bridgedAt.IsZero() && !firstParted && !secondParted
}

func (k *checker) step(ctx context.Context, c *call) (result verdict, err error) {
	if k.canWait(c) {
		return pending, nil
	}

	c.lookedAt = k.clock.now()
	ready := true
	for _, l := range c.legs {
		l.dump, err = k.fs.dump(ctx, l.uuid)
		if err != nil {
			return pending, err
		}
		l.deferred = l.deferred && l.dump == nil // Prepare may have failed to keep it back
		ready = ready && l.hasResponded()
	}

	for _, l := range c.legs {
		if lost := k.whyLost(l); lost != pending {
			return lost, nil
		}
	}
	if !ready {
		k.playToWaiting(ctx, c)
		return pending, nil
	}

	for _, l := range c.legs {
		k.restoreTimers(ctx, l)
	}
	if c.hold != holdNone {
		return k.restoreHold(ctx, c), nil
	}
	if c.isIdle() {
		return k.rouse(ctx, c), nil
	}
	if first := c.legs[0]; (first.isEntering() || k.awaitsRecording(first)) && k.clock.since(first.invited) < responseTimeout {
		return pending, nil
	}

	for _, l := range c.legs {
		k.finish(ctx, l)
		k.command(ctx, l, "uuid_setvar", varChecked+" "+k.plan.core)
		k.stopAppending(ctx, l)
	}
	return cameBack, nil
}

func (k *checker) whyLost(l *leg) verdict {
	waited := k.clock.since(l.invited)
	switch {
	case l.deferred && waited > reconnectTimeout:
		return NotReconnected
	case l.deferred:
		return pending
	case k.tracker.HasEnded(l.uuid) && (l.dump == nil || !l.endedBefore):
		// It may be up once more: when FreeSWITCH fails to delete the rows that it took, the next `sofia recover` takes them again.
		return Refused
	case l.dump == nil && waited > rowDelay: // by then its hang-up would have been seen
		return NotRecovered
	case !l.hasResponded() && waited > responseTimeout:
		return NoResponse
	}
	return pending
}

func (l *leg) hasResponded() bool { return l.dump.Var("sip_cseq") != "" }

// end hangs up what is left of a call.
func (k *checker) end(ctx context.Context, c *call) {
	k.withdraw(c.legs...)
	for _, l := range c.legs {
		if l.dump != nil {
			k.command(ctx, l, "uuid_kill", "NORMAL_TEMPORARY_FAILURE")
		}
		if !l.hasResponded() {
			// FreeSWITCH sends BYE only in a dialog whose re-INVITE was accepted.
			k.dismiss(ctx, l.dialog, bye(l.dialog, l.nextCSeq(time.Now())))
		}
		if l.deferred {
			dropping, cancel := context.WithTimeout(ctx, askTimeout)
			k.warn(l, "cannot delete the row of a lost leg", k.plan.db.DropDeferred(dropping, l.uuid))
			cancel()
		}
	}
}

// tidy leaves nothing that would mislead a later recovery, even one that FreeSWITCH does alone.
func (k *checker) tidy(ctx context.Context) error {
	if k.plan.db == nil {
		return nil
	}

	pause(ctx, rowDelay)
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if !k.options.MayAct() {
		return nil
	}
	return cmp.Or(
		k.plan.db.DropForeignPictures(ctx, k.plan.core),
		k.plan.db.RenameVariable(ctx, k.plan.core, "sip_invite_cseq", "pbxmate_recovery_used_cseq"),
	)
}

// command runs a command on a leg. One that fails shows in the next dump.
func (k *checker) command(ctx context.Context, l *leg, name, arguments string) {
	_, err := k.fs.api(ctx, strings.TrimSpace(name+" "+l.uuid+" "+arguments))
	if err != nil {
		k.options.Log.Debug("a command on a recovered leg failed", "command", name, "uuid", l.uuid, "error", err)
	}
}

func (k *checker) warn(l *leg, what string, err error) {
	if err != nil {
		k.options.Log.Warn(what, "uuid", l.uuid, "error", err)
	}
}
