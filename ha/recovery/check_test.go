package recovery

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/ha/pbx"
	"pbxmate/ha/picture"
)

// slowSwitch has the recovered legs "a" and "b", idle until they are parked and bridged.
type slowSwitch struct {
	pbx.Session
	stallAt     int // this command is answered only after stall
	stall       time.Duration
	bridgeTakes time.Duration

	commands     int
	parked       bool
	bridgeAt     time.Time
	offeredEarly bool // the hold was asked for before there was a bridge to play music in
	held, killed bool
}

func (s *slowSwitch) Close() {}

func (s *slowSwitch) API(_ context.Context, command string) (string, error) {
	s.commands++
	if s.commands == s.stallAt {
		time.Sleep(s.stall)
	}
	bridged := !s.bridgeAt.IsZero() && time.Now().After(s.bridgeAt)

	switch words := strings.Fields(command); words[0] {
	case "uuid_park":
		s.parked = true
	case "uuid_bridge":
		s.bridgeAt = time.Now().Add(s.bridgeTakes)
	case "uuid_media_reneg":
		s.held, s.offeredEarly = true, !bridged
	case "uuid_kill":
		s.killed = true
	case "uuid_dump":
		state, callState := "CS_RESET", "ACTIVE"
		if bridged {
			state = "CS_EXCHANGE_MEDIA"
		} else if s.parked && words[1] == "b" {
			state = "CS_PARK"
		}
		if s.held {
			callState = "HELD"
		}
		return fmt.Sprintf(`{"Channel-State":%q,"Channel-Call-State":%q,"variable_sip_cseq":"1"}`, state, callState), nil
	}
	return "new", nil
}

func (s *slowSwitch) check(t *testing.T, held bool) (outcome Outcome) {
	synctest.Test(t, func(t *testing.T) {
		calls := New(Options{
			Dial:   func(context.Context) (pbx.Session, error) { return s, nil },
			MayAct: func() bool { return true }, Log: slog.New(slog.DiscardHandler),
		})
		plan := planOf([]picture.Leg{{UUID: "a", Holding: held}}, row("a", "inbound", "signal_bond=b"), row("b", "outbound"))
		k := calls.newChecker(plan, nil)
		k.fs = freeswitch{s}

		k.begin(t.Context())
		for len(plan.calls) > 0 {
			time.Sleep(checkInterval)
			if err := k.round(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		outcome = k.outcome
	})
	return outcome
}

func TestAStallAtAnyStepLosesNoCall(t *testing.T) {
	for _, held := range []bool{false, true} {
		for command := 1; command < 40; command++ {
			s := &slowSwitch{stallAt: command, stall: time.Minute, bridgeTakes: 300 * time.Millisecond}
			if got := s.check(t, held); got.Recovered != 1 || s.killed || s.offeredEarly || s.held != held {
				t.Errorf("with a stall at command %d: %s; %+v", command, got, *s)
			}
		}
	}
}

func TestAHoldWaitsForItsBridge(t *testing.T) {
	slow := &slowSwitch{bridgeTakes: 5 * time.Second}
	if got := slow.check(t, true); got.Recovered != 1 || !slow.held || slow.offeredEarly {
		t.Errorf("with a slow bridge: %s; %+v", got, *slow)
	}

	never := &slowSwitch{bridgeTakes: time.Hour}
	if got := never.check(t, true); got.Lost[NotRecovered] != 1 || !never.killed {
		t.Errorf("with no bridge: %s; %+v", got, *never)
	}
}

func TestALegThatWasRefusedAndIsRecoveredAgainIsEnded(t *testing.T) {
	for endedBefore, want := range map[bool]verdict{false: Refused, true: pending} {
		k := New(Options{}).newChecker(&Plan{}, nil)
		k.tracker.Take(picture.Event{"Event-Name": "CHANNEL_HANGUP", "Unique-ID": "a"})

		again := &leg{uuid: "a", invited: k.began, dump: picture.Event{"Channel-State": "CS_RESET"}, endedBefore: endedBefore}
		if got := k.whyLost(again); got != want {
			t.Errorf("with endedBefore %t, got %q", endedBefore, got)
		}
	}
}
