package features_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"pbxmate/esl"
	"pbxmate/esl/features"
	"pbxmate/esl/parking"
	"pbxmate/esl/recording"
	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/relay"
)

// faultyLog panics in whichever feature logs a message, or sends a command, that begins with its trigger.
type faultyLog struct {
	slog.Handler
	trigger atomic.Pointer[string]
	panics  atomic.Int64
}

func newFaultyLog() *faultyLog { return &faultyLog{Handler: slog.DiscardHandler} }

func (l *faultyLog) breakAt(trigger string) { l.trigger.Store(&trigger) }
func (l *faultyLog) mend()                  { l.trigger.Store(nil) }

func (l *faultyLog) Enabled(context.Context, slog.Level) bool { return true }

func (l *faultyLog) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	for attr := range record.Attrs {
		if attr.Key == "text" {
			text = attr.Value.String()
		}
	}

	if trigger := l.trigger.Load(); trigger != nil && strings.HasPrefix(text, *trigger) {
		l.panics.Add(1)
		panic("planted")
	}
	return nil
}

// Parking reads who watches its lamps each time that it starts.
const readLamps = "hash_dump db pbxmate_watchers"

func TestMasksReplayWhileParkingIsBroken(t *testing.T) {
	c := relay.Read(t, "testdata/TestRecording-by_the_API.json.gz")
	c.Tables += "\n" + slots

	log := newFaultyLog()
	log.breakAt(readLamps)
	synctest.Test(t, func(t *testing.T) { replay(t, c, "api "+readLamps, log) })

	if panics := log.panics.Load(); panics < 2 {
		t.Errorf("parking panicked %d times, so it was not tried again", panics)
	}
}

// runFaulty replaces the daemon with its call features alone, in this process, so that they can be given a faultyLog.
func (o *office) runFaulty(tables string) (*features.Service, *faultyLog) {
	o.agent.Kill()

	var settings features.Settings
	_, text, _ := strings.Cut(o.tables(tables), "[freeswitch]")
	rig.Must(o, conf.Decode("faulty.toml", []byte("[freeswitch]"+text), &settings))
	log := newFaultyLog()
	service := features.New(settings, slog.New(log))

	var running sync.WaitGroup
	running.Go(func() { _ = service.Run(o.Context()) })
	o.Cleanup(running.Wait)
	rig.Eventually(o, "the features are connected", func() bool { return service.Status().Connected })
	return service, log
}

func TestPanics(t *testing.T) {
	pbx := startPBX(t)
	const tables = slots + masking
	onAnn := esl.Target{Extension: "201@a.test"}

	pbx.run(t, "a mask and a parked call hold", tables, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		service, log := o.runFaulty(tables)
		parked := o.park(eve, ben, "*771")
		path, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, ann, header)
		o.speak(caller, user, bobSays)

		log.breakAt("recording masked")
		_, err := service.Mask(o.Context(), recording.Request{Target: onAnn})
		if !errors.Is(err, fault.ErrPanic) {
			o.Errorf("the mask got %v", err)
		}
		log.breakAt("uuid_getvar")
		_, err = service.Park(o.Context(), parking.Request{Target: onAnn})
		if !errors.Is(err, fault.ErrPanic) {
			o.Errorf("parking got %v", err)
		}
		log.mend()

		o.saySecret(caller, user)
		calls, err := service.Calls(o.Context(), nil)
		rig.Must(o, err)
		if len(calls.Calls) != 2 || calls.Calls[0].Slot != "*771" || !calls.Calls[1].Masked {
			o.Errorf("got %+v", calls)
		}

		o.press(user, "*2", unmaskedTone)
		o.finish(caller, user)
		o.retrieves(ben, "*771", parked, eve).Hangup(o)
		o.holds(o.readRecording(path), bobSays, farewell)
	})

	pbx.run(t, "parking stays broken", tables, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		service, log := o.runFaulty(tables)
		path, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, ann, header)

		// Parking cancels the dialplan's watchdog and then panics, on every try.
		log.breakAt("sched_del pbxmate-parking-")
		stranded, taken := o.callIn(eve, ben)
		taken.Transfer(o, "*771")
		back := ben.Incoming(o)
		back.Answer(o)
		stranded.WaitHears(o, ben.Tone)

		log.breakAt(readLamps)
		before := log.panics.Load()
		service.Reconnect(esl.Settings{Address: o.relay.Addr().String(), Password: freeswitch.Password})
		rig.Eventually(o, "parking panics as it starts", func() bool { return log.panics.Load() > before })

		o.press(user, "*1", maskedTone)
		o.saySecret(caller, user)
		o.press(user, "*2", unmaskedTone)
		o.finish(caller, user)
		back.Hangup(o)
		o.holds(o.readRecording(path), bobSays, farewell)
	})
}
