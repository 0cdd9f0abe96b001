package failover

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/ha/recovery"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

var failovers = flag.Int("failovers", 2, "how many failovers in a row the mix of calls goes through")

func TestAMixOfCallsSurvivesFailoversInARow(t *testing.T) {
	o := startOffice(t)
	mix := o.mix(t)
	fresh, freshCallee := o.outsider(t, pair.CallerTone), o.callee(t)

	faults := []struct {
		name  string
		cause func(*pair.Node)
	}{
		{"FreeSWITCH killed", crash},
		{"link cut", func(n *pair.Node) { n.Cut(t) }},
		{"switchover", func(n *pair.Node) { n.Do(t, "ha", "switchover") }},
		{"FreeSWITCH frozen", func(n *pair.Node) { n.FreeSWITCH.Signal(syscall.SIGSTOP) }},
		{"cable pulled", func(n *pair.Node) { n.Unplug(t) }},
	}
	for round := range *failovers {
		fault := faults[round%len(faults)]
		young := connect(t, fresh, freshCallee.User, freshCallee)
		time.Sleep(300 * time.Millisecond)
		o.awaitRows(t, young)
		o.failOver(t, fault.cause)

		calls := 1
		o.AwaitNeighbour(t, pair.Floating, o.master)
		for _, kind := range mix {
			calls += kind.calls
			if kind.reconnect != nil {
				kind.reconnect(t)
			}
		}
		if got := o.outcome(t); got.Recovered != calls || len(got.Lost) > 0 {
			t.Errorf("of %d calls: %s", calls, got)
		}

		justAnswered := talking("just answered", young)
		for _, kind := range append(slices.Clone(mix), justAnswered) {
			t.Run(fmt.Sprint(round+1, " ", fault.name, "/", kind.name), kind.check)
		}
		if t.Failed() {
			t.FailNow()
		}
		justAnswered.finish(t)
		o.repair(t)
	}

	for _, kind := range mix {
		t.Run("end/"+kind.name, kind.finish)
	}
	o.master.AwaitTracked(t, o.db, 0)
}

// awaitRows matters only on a busy host, where FreeSWITCH writes them late.
func (o *office) awaitRows(t *testing.T, call pair.BridgedCall) {
	t.Helper()
	o.legOf(t, call.Caller)
	o.legOf(t, call.Callee)
}

func TestCallsThatCannotComeBackAreEnded(t *testing.T) {
	o := startOffice(t)
	kept, hungUp, unplugged, unstored, halfStored := o.plainCall(t), o.plainCall(t), o.plainCall(t), o.plainCall(t), o.plainCall(t)
	streamed := o.user(t, phone.Options{Transport: "tcp"})
	away := connect(t, o.outsider(t, pair.CallerTone), streamed.User, streamed)

	callee := o.callee(t)
	ringing := pair.BridgedCall{Caller: o.outsider(t, pair.CallerTone).Dial(t, callee.User), Callee: callee.Incoming(t)}
	ringing.Caller.WaitRinging(t)
	pair.AwaitAudio(t, kept, hungUp, unplugged, unstored, halfStored)
	o.master.AwaitTracked(t, o.db, 12)

	for _, call := range []*phone.Session{unstored.Caller, unstored.Callee, halfStored.Callee} {
		o.db.Exec(t, fmt.Sprintf("DELETE FROM recovery WHERE uuid = '%s'", o.legOf(t, call)))
	}
	const strange = `INSERT INTO recovery VALUES ('other', 'sofia', 'elsewhere', 'h', 'strange', '<cdr>not ours</cdr>')`
	o.db.Exec(t, strange)
	hungUp.Callee.Vanish()
	_, port, _ := strings.Cut(unplugged.Callee.Invite.URI, pair.OutsideHost+":")
	o.Outside.Drop(t, "udp dport "+port)

	o.failOver(t, crash)
	began := time.Now()
	for name, call := range map[string]*phone.Session{
		"the partner of a phone that hung up": hungUp.Caller, "the partner of a phone that is gone": unplugged.Caller,
		"a caller without a row": unstored.Caller, "a callee without a row": unstored.Callee,
		"a caller whose partner has no row": halfStored.Caller, "that partner": halfStored.Callee,
		"a caller who hears ringing": ringing.Caller, "a ringing phone": ringing.Callee,
	} {
		rig.Eventually(t, "the call is over for "+name, call.Ended)
	}
	if took := time.Since(began); took > 25*time.Second {
		t.Errorf("the calls were left to time out, which took %s", took)
	}
	away.Caller.WaitEnded(t)
	pair.AwaitAudio(t, kept)

	want := map[recovery.Reason]int{
		recovery.Refused: 1, recovery.NoResponse: 1, recovery.NotStored: 1, recovery.PartnerMissing: 1,
		recovery.Ringing: 1, recovery.NotReconnected: 1,
	}
	if got := o.outcome(t); got.Recovered != 1 || !maps.Equal(got.Lost, want) {
		t.Errorf("the outcome is: %s", got)
	}
	if status := o.master.Do(t, "ha", "status"); !strings.Contains(status, "1 ended (still ringing)") {
		t.Errorf("the status gives no reason:\n%s", status)
	}

	var metadata string
	rig.Must(t, o.db.DB.QueryRow("DELETE FROM recovery WHERE uuid = 'strange' RETURNING metadata").Scan(&metadata))
	if metadata != "<cdr>not ours</cdr>" {
		t.Errorf("a strange row became %s", metadata)
	}
	o.master.AwaitTracked(t, o.db, 2)
}

func TestAVoicemailAndAScheduledHangupSurvive(t *testing.T) {
	o := startOffice(t)
	tones := []int{1200, 1600, 2000}
	owner, callee := o.callee(t), o.callee(t)
	limited := connect(t, o.outsider(t, pair.CallerTone), "limited"+callee.User+"-3600", callee)
	var due int64
	const hangupTask = `SELECT max(task_runtime) FROM tasks WHERE task_desc = 'switch_ivr_schedule_hangup'`
	rig.Eventually(t, "the hang-up is scheduled", func() bool { return o.db.DB.QueryRow(hangupTask).Scan(&due) == nil })

	caller := o.outsider(t, tones[0]).Dial(t, "absent"+owner.User)
	owner.Incoming(t).Reject(486)
	caller.WaitAnswered(t)

	const spoken = 4 * time.Second
	for _, next := range tones[1:] {
		time.Sleep(spoken)
		o.db.Exec(t, "DELETE FROM tasks")
		o.failOver(t, crash)
		caller.Say(next)
		if got := o.outcome(t); got.Recovered != 2 {
			t.Fatalf("of 2 calls: %s", got)
		}

		var again int64
		rig.Eventually(t, "the hang-up is scheduled again", func() bool { return o.db.DB.QueryRow(hangupTask).Scan(&again) == nil })
		if again != due {
			t.Errorf("the hang-up has moved by %d s", again-due)
		}
		o.repair(t)
	}
	time.Sleep(spoken)
	caller.Hangup(t)

	rig.Eventually(t, "each part is in the box", func() bool { return len(o.messages(t, owner.User)) == len(tones) })
	for _, hertz := range tones {
		hasIt := func(path string) bool { return phone.ReadRecording(t, path).Of(hertz) > time.Second }
		if !slices.ContainsFunc(o.messages(t, owner.User), hasIt) {
			t.Errorf("no message has %d Hz", hertz)
		}
	}
	if len(owner.Rings()) > 0 {
		t.Error("the owner's phone rang again")
	}

	// One that falls due during the failover ends the call too.
	o.master.FreeSWITCH.API(t, "sched_hangup +2 "+o.legOf(t, limited.Caller))
	time.Sleep(500 * time.Millisecond)
	o.failOver(t, func(n *pair.Node) { n.FreeSWITCH.Signal(syscall.SIGSTOP) })
	limited.Caller.WaitEnded(t)
	limited.Callee.WaitEnded(t)
}

func TestACallBetweenProfilesSurvivesASlowRecovery(t *testing.T) {
	o := startOffice(t)
	inward, outsider := o.plainCall(t), o.Phone(t, phone.Options{Server: pair.Floating + ":5080", Port: 5062, Tone: pair.CalleeTone})
	outward := connect(t, o.user(t, phone.Options{Tone: pair.CallerTone}), "outside", outsider)
	o.master.AwaitTracked(t, o.db, 4)

	// FreeSWITCH deletes one profile's rows before it reads those of the next.
	o.db.Exec(t, `CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			IF current_query() LIKE '%profile_name=%' THEN PERFORM pg_sleep(3); END IF; RETURN NULL; END $$;
		CREATE TRIGGER slow AFTER DELETE ON recovery FOR EACH STATEMENT EXECUTE FUNCTION slow()`)
	for range 2 {
		o.failOver(t, crash)
		if got := o.outcome(t); got.Recovered != 2 {
			t.Fatalf("of 2 calls: %s", got)
		}
		pair.AwaitAudio(t, inward, outward)
		o.repair(t)
	}
}
