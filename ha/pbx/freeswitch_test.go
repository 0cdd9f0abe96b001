package pbx

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"pbxmate/ha/health"
)

const (
	askDatabase = "show registrations count"
	askProfiles = "sofia xmlstatus"
)

// fakeFreeSWITCH answers the commands in its table, and fails any other.
type fakeFreeSWITCH struct {
	answers    map[string]string
	dialError  error
	onCommand  func(command string)
	waitPanics bool

	commands []string
	sessions []*fakeSession
}

type fakeSession struct {
	server     *fakeFreeSWITCH
	waitPanics bool
	closed     chan struct{}
	once       sync.Once
}

func (f *fakeFreeSWITCH) dial(context.Context) (Session, error) {
	if f.dialError != nil {
		return nil, f.dialError
	}

	session := &fakeSession{server: f, waitPanics: f.waitPanics, closed: make(chan struct{})}
	f.sessions = append(f.sessions, session)
	return session, nil
}

func (s *fakeSession) API(_ context.Context, command string) (string, error) {
	if strings.HasPrefix(command, "file_exists ") {
		return "false", nil // no real FreeSWITCH on this host is taken for the fake
	}
	if s.isClosed() {
		return "", errors.New("closed")
	}

	s.server.commands = append(s.server.commands, command)
	s.server.onCommand(command)
	if answer, ok := s.server.answers[command]; ok {
		return answer, nil
	}
	return "", errors.New("no answer")
}

func (s *fakeSession) WaitClosed() {
	if s.waitPanics {
		panic("planted")
	}
	<-s.closed
}

func (s *fakeSession) Close() { s.once.Do(func() { close(s.closed) }) }

func (s *fakeSession) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// entry is one element of `sofia xmlstatus`.
func entry(kind, name, host, state string) string {
	return fmt.Sprintf("<%[1]s>\n<name>%s</name>\n<type>%[1]s</type>\n<data>sip:mod_sofia@%[3]s:5060</data>\n"+
		"<state>%[4]s</state>\n</%[1]s>\n", kind, name, host, state)
}

func floatingProfile(legs int) string {
	return entry("profile", "internal", "192.0.2.10", fmt.Sprintf("RUNNING (%d)", legs))
}

// newFake has an idle profile on the floating address. At the end, every session must have been closed.
func newFake(t *testing.T, profiles ...string) (*FreeSWITCH, *fakeFreeSWITCH) {
	fake := &fakeFreeSWITCH{onCommand: func(string) {}, answers: map[string]string{
		"fsctl ready_check":          "true",
		"fsctl pause_check inbound":  "false",
		"fsctl pause_check outbound": "false",
		"fsctl shutdown_check":       "false",
		askProfiles:                  floatingProfile(0),
		askDatabase:                  "0 total.",
		"sofia recover":              "Recovered 4 call(s)",
	}}
	freeswitch := New(fake.dial, profiles, []netip.Addr{netip.MustParseAddr("192.0.2.10")}, slog.New(slog.DiscardHandler))

	t.Cleanup(func() {
		freeswitch.Close()
		if slices.ContainsFunc(fake.sessions, func(s *fakeSession) bool { return !s.isClosed() }) {
			t.Error("a session was left open")
		}
	})
	return freeswitch, fake
}

func always() bool { return true }

func TestTheCheckNeedsAReadyFreeSWITCHWithItsProfiles(t *testing.T) {
	const missing = `the profile "external" is not running`
	for name, c := range map[string]struct {
		profiles            []string
		ready, status, want string
	}{
		"well":       {[]string{"internal"}, "true", floatingProfile(0), "<nil>"},
		"starting":   {nil, "false", floatingProfile(0), "it is starting or stopping, or is paused until `fsctl resume`"},
		"no profile": {nil, "true", "", "no sofia profile is running"},
		"down":       {[]string{"external"}, "true", entry("profile", "external", "192.0.2.10", "DOWN (0)"), missing},
		"an alias":   {[]string{"external"}, "true", entry("alias", "external", "192.0.2.10", "RUNNING (0)"), missing},
	} {
		freeswitch, fake := newFake(t, c.profiles...)
		fake.answers["fsctl ready_check"] = c.ready
		fake.answers[askProfiles] = c.status

		if err := freeswitch.Subject().Probe(t.Context()); fmt.Sprint(err) != c.want {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
	}
}

func TestOnlyASocketThatFreeSWITCHClosesRaisesTheAlarm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		freeswitch, fake := newFake(t)
		subject := freeswitch.Subject()
		_ = subject.Probe(t.Context())

		delete(fake.answers, askProfiles)
		err := subject.Probe(t.Context())
		synctest.Wait()
		if err == nil || errors.Is(err, health.ErrDead) || len(subject.Alarm) != 0 {
			t.Fatalf("one failed command gave %v and %d alarms", err, len(subject.Alarm))
		}

		fake.answers[askProfiles] = floatingProfile(0)
		_ = subject.Probe(t.Context())
		fake.dialError = errors.New("reset")
		fake.sessions[len(fake.sessions)-1].Close()
		synctest.Wait()

		err = subject.Probe(t.Context())
		if !errors.Is(err, health.ErrDead) || len(subject.Alarm) != 1 {
			t.Fatalf("a closed socket gave %v and %d alarms", err, len(subject.Alarm))
		}
	})
}

func TestAWatcherThatPanicsIsReplacedAndFailsNoCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		freeswitch, fake := newFake(t)
		fake.waitPanics = true
		subject := freeswitch.Subject()
		_ = subject.Probe(t.Context())
		synctest.Wait()

		fake.waitPanics = false
		if err := subject.Probe(t.Context()); err != nil {
			t.Fatal(err)
		}

		fake.sessions[len(fake.sessions)-1].Close()
		<-subject.Alarm
	})
}

func TestOnlyLegsThatMoveWithTheAddressCount(t *testing.T) {
	busyElsewhere := entry("profile", "local", "192.0.2.11", "RUNNING (2)")
	for name, c := range map[string]struct {
		profiles []string
		status   string
		want     bool
	}{
		"on the address":   {nil, floatingProfile(2), true},
		"on the host's":    {nil, floatingProfile(0) + busyElsewhere, false},
		"named":            {[]string{"local"}, floatingProfile(0) + busyElsewhere, true},
		"behind the proxy": {nil, busyElsewhere, true},
	} {
		freeswitch, fake := newFake(t, c.profiles...)
		fake.answers[askProfiles] = c.status

		holds, sure := freeswitch.HoldsCalls(t.Context())
		if holds != c.want || !sure {
			t.Errorf("%s: holds is %t, and sure %t", name, holds, sure)
		}
	}
}

func TestASilentFreeSWITCHIsJudgedByItsLastAnswer(t *testing.T) {
	for _, c := range []struct {
		legs        int
		dialError   error
		holds, sure bool
	}{
		{2, os.ErrDeadlineExceeded, true, true},
		{0, os.ErrDeadlineExceeded, false, false},
		{2, syscall.ECONNREFUSED, false, true},
	} {
		freeswitch, fake := newFake(t)
		fake.answers[askProfiles] = floatingProfile(c.legs)
		freeswitch.HoldsCalls(t.Context())

		fake.dialError = c.dialError
		holds, sure := freeswitch.HoldsCalls(t.Context())
		if holds != c.holds || sure != c.sure {
			t.Errorf("%+v: holds is %t, and sure %t", c, holds, sure)
		}
	}
}

func TestRecoveryAsksForTheDatabaseBeforeAndAfter(t *testing.T) {
	freeswitch, fake := newFake(t)
	fake.onCommand = func(command string) {
		if command == "sofia recover" {
			delete(fake.answers, askDatabase)
		}
	}

	legs, err := freeswitch.Recover(t.Context(), always)
	if legs != 4 || err == nil {
		t.Errorf("with the database lost in the middle: %d legs, %v", legs, err)
	}

	fake.commands = nil
	_, err = freeswitch.Recover(t.Context(), always)
	if err == nil || !slices.Equal(fake.commands, []string{askDatabase}) {
		t.Errorf("without the database it sent %q, and gave %v", fake.commands, err)
	}
}

func TestANodeThatLosesTheRoleAtTheLastMomentDoesNotRecover(t *testing.T) {
	freeswitch, fake := newFake(t)

	_, err := freeswitch.Recover(t.Context(), func() bool { return len(fake.commands) == 0 })
	holds, _ := freeswitch.HoldsCalls(t.Context())
	if !errors.Is(err, ErrNotMaster) || holds || slices.Contains(fake.commands, "sofia recover") {
		t.Errorf("it sent %q, and gave %v; holds is %t", fake.commands, err, holds)
	}
}

func TestAnUnansweredRecoveryCountsAsCalls(t *testing.T) {
	freeswitch, fake := newFake(t)
	delete(fake.answers, "sofia recover")

	_, err := freeswitch.Recover(t.Context(), always)
	holds, _ := freeswitch.HoldsCalls(t.Context())
	if err == nil || !holds {
		t.Errorf("it gave %v, and holds is %t", err, holds)
	}
}

func TestKillLeavesNoTimeForABYE(t *testing.T) {
	freeswitch, fake := newFake(t)
	err := freeswitch.Kill(t.Context())
	if err != nil || !slices.Equal(fake.commands, []string{"fsctl shutdown now"}) {
		t.Errorf("without a process it sent %q, and gave %v", fake.commands, err)
	}

	child := exec.CommandContext(t.Context(), "sleep", "10")
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	freeswitch.process.Store(child.Process)

	err = freeswitch.Kill(t.Context())
	ended := child.Wait()
	if err != nil || fmt.Sprint(ended) != "signal: killed" || len(freeswitch.Subject().Alarm) != 1 {
		t.Errorf("with a process it gave %v, and the process ended with %v", err, ended)
	}
}
