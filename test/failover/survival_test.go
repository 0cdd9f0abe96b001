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
		lost := map[recovery.Reason]int{recovery.Refused: 1}
		abandoned := connect(t, fresh, freshCallee.User, freshCallee)
		o.awaitRows(t, abandoned)
		doomed := []*phone.Session{abandoned.Caller}
		if fault.name != "switchover" { // which would wait for it
			lost[recovery.Ringing] = 1
			doomed = append(doomed, fresh.Dial(t, freshCallee.User), freshCallee.Incoming(t))
			doomed[1].WaitRinging(t)
		}

		young := connect(t, fresh, freshCallee.User, freshCallee)
		time.Sleep(300 * time.Millisecond)
		o.awaitRows(t, young)
		abandoned.Callee.Vanish()
		o.failOver(t, fault.cause)

		calls := 1
		o.AwaitNeighbour(t, pair.Floating, o.master)
		for _, kind := range mix {
			calls += kind.calls
			if kind.reconnect != nil {
				kind.reconnect(t)
			}
		}
		got := o.outcome(t)
		t.Logf("failover %d, %s: %s", round+1, fault.name, got)
		if got.Recovered != calls || !maps.Equal(got.Lost, lost) {
			t.Errorf("want %d calls back, and these ended: %v", calls, lost)
		}
		for _, call := range doomed {
			call.WaitEnded(t)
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

	behindLoop := o.callee(t)
	looped := connect(t, o.outsider(t, pair.CallerTone), "looped"+behindLoop.User, behindLoop)
	o.awaitRows(t, looped)

	callee := o.callee(t)
	ringing := pair.BridgedCall{Caller: o.outsider(t, pair.CallerTone).Dial(t, callee.User), Callee: callee.Incoming(t)}
	ringing.Caller.WaitRinging(t)
	pair.AwaitAudio(t, kept, hungUp, unplugged, unstored, halfStored)
	rig.Eventually(t, "each leg has its row", func() bool { return count(t, o.db, "recovery WHERE technology = 'sofia'") == 14 })
	pair.AgeCalls()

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
		"a caller through a loopback channel": looped.Caller, "its callee": looped.Callee,
	} {
		rig.Eventually(t, "the call is over for "+name, call.Ended)
	}
	if took := time.Since(began); took > 25*time.Second {
		t.Errorf("the calls were left to time out, which took %s", took)
	}
	away.Caller.WaitHears(t, holdMusic)
	away.Caller.WaitEnded(t)
	pair.AwaitAudio(t, kept)

	want := map[recovery.Reason]int{
		recovery.Refused: 1, recovery.NoResponse: 1, recovery.NotStored: 1, recovery.PartnerMissing: 3,
		recovery.Ringing: 1, recovery.NotReconnected: 1,
	}
	if got := o.outcome(t); got.Recovered != 1 || !maps.Equal(got.Lost, want) {
		t.Errorf("the outcome is: %s", got)
	}
	if status := o.master.Do(t, "ha", "status"); !strings.Contains(status, "1 ended (still ringing)") {
		t.Errorf("the status gives no reason:\n%s", status)
	}
	rig.WantText(t, o.master.Get(t, "/metrics"), "pbxmate_ha_recovered_calls_total 1\n", `pbxmate_ha_lost_calls_total{reason="ringing"} 1`)

	var metadata string
	rig.Must(t, o.db.DB.QueryRow("DELETE FROM recovery WHERE uuid = 'strange' RETURNING metadata").Scan(&metadata))
	if metadata != "<cdr>not ours</cdr>" {
		t.Errorf("a strange row became %s", metadata)
	}
	o.master.AwaitTracked(t, o.db, 2)
}

func TestVoicemailKeepsWhatWasSaid(t *testing.T) {
	o := startOffice(t)
	tones := []int{1200, 1600, 2000}
	owner := o.callee(t)
	var callers []*phone.Session
	for _, prefix := range []string{"absent", "scripted"} {
		caller := o.outsider(t, tones[0]).Dial(t, prefix+owner.User)
		owner.Incoming(t).Reject(486)
		caller.WaitAnswered(t)
		callers = append(callers, caller)
	}
	scripted := o.storage + "/msg_" + o.legOf(t, callers[1]) + ".wav"

	const spoken = 5 * time.Second
	for _, next := range tones[1:] {
		time.Sleep(spoken)
		o.failOver(t, crash)
		for _, caller := range callers {
			caller.Say(next)
		}
		o.wantBack(t, len(callers))
		o.repair(t)
	}
	time.Sleep(spoken)
	for _, caller := range callers {
		caller.Hangup(t)
	}
	o.master.AwaitTracked(t, o.db, 0)

	rig.Eventually(t, "each part is in the box", func() bool { return len(o.messages(t, owner.User)) == len(tones) })
	for _, hertz := range tones {
		hasIt := func(path string) bool { return phone.ReadRecording(t, path).Of(hertz) > time.Second }
		if !slices.ContainsFunc(o.messages(t, owner.User), hasIt) {
			t.Errorf("no message of mod_voicemail has %d Hz", hertz)
		}
		if !hasIt(scripted) {
			t.Errorf("the script's message lacks %d Hz", hertz)
		}
	}
	if len(owner.Rings()) > 0 {
		t.Error("the owner's phone rang again")
	}
}

func TestThePartnerOfALatePhoneHearsMusicUntilItIsBack(t *testing.T) {
	o := startOffice(t)
	caller := o.user(t, phone.Options{Tone: pair.CallerTone, Transport: "tls", SRTP: true})
	callee := o.user(t, phone.Options{Tone: pair.CalleeTone, Transport: "tls", SRTP: true})
	call := connect(t, caller, "secure"+callee.User, callee)
	reconnect := func(user *phone.Phone) { user.Connect(t); user.Register(t) }

	for _, turn := range []struct {
		early, late *phone.Phone
		waiting     *phone.Session
	}{{caller, callee, call.Caller}, {callee, caller, call.Callee}} {
		o.master.AwaitTracked(t, o.db, 2)
		o.failOver(t, crash)
		o.AwaitNeighbour(t, pair.Floating, o.master)
		reconnect(turn.early)
		turn.waiting.WaitHears(t, holdMusic)
		reconnect(turn.late)
		o.wantBack(t, 1)
		pair.AwaitAudio(t, call)
		o.repair(t)
	}
	call.Callee.Hangup(t)
	call.Caller.WaitEnded(t)
}

func TestTheCheckOutlastsAFreeSWITCHThatStalls(t *testing.T) {
	o := startOffice(t)
	streamed := o.user(t, phone.Options{Tone: pair.CalleeTone, Transport: "tcp"})
	call := connect(t, o.outsider(t, pair.CallerTone), streamed.User, streamed)
	o.master.AwaitTracked(t, o.db, 2)

	// The other node stays down, so this one keeps the role.
	o.failOver(t, crash)
	call.Caller.WaitHears(t, holdMusic)
	o.master.FreeSWITCH.Signal(syscall.SIGSTOP)
	time.Sleep(7 * time.Second)
	o.master.FreeSWITCH.Signal(syscall.SIGCONT)

	streamed.Connect(t)
	streamed.Register(t)
	pair.AwaitAudio(t, call)
}

func TestAHangupThatFallsDueDuringTheFailoverEndsTheCall(t *testing.T) {
	o := startOffice(t)
	call := o.plainCall(t)
	o.master.AwaitTracked(t, o.db, 2)
	o.master.FreeSWITCH.API(t, "sched_hangup +3 "+o.legOf(t, call.Caller))
	rig.Eventually(t, "the time is stored", func() bool { return count(t, o.db, "pbxmate_legs WHERE leg LIKE '%hangup_at%'") == 1 })

	o.failOver(t, func(n *pair.Node) { n.FreeSWITCH.Signal(syscall.SIGSTOP) })
	call.Caller.WaitEnded(t)
	call.Callee.WaitEnded(t)
}

// The key overrides core-db-dsn, and here names a database that is not there.
func TestCallsComeBackOrEndWithoutPbxmatesOwnConnection(t *testing.T) {
	o := startOffice(t, `database_url = "postgres://postgres:s3cret@`+pair.OutsideHost+`:1/postgres"`)
	kept, hungUp := o.plainCall(t), o.plainCall(t)
	o.master.AwaitTracked(t, o.db, 4)
	status := o.master.Do(t, "ha", "status")
	rig.WantText(t, status, "calls would come back without their state")
	if strings.Contains(status+o.master.Agent.Output(), "s3cret") {
		t.Error("the password was shown")
	}

	pair.AgeCalls()
	hungUp.Callee.Vanish()
	o.failOver(t, crash)
	pair.AwaitAudio(t, kept)
	hungUp.Caller.WaitEnded(t)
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
		o.wantBack(t, 2)
		pair.AwaitAudio(t, inward, outward)
		o.repair(t)
	}
}
