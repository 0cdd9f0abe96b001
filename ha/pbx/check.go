package pbx

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"pbxmate/ha/health"
	"pbxmate/internal/fault"
)

// Subject is for one health check. Its alarm is the moment that FreeSWITCH begins to stop, or closes its event socket.
func (f *FreeSWITCH) Subject() health.Subject {
	return health.Subject{Probe: f.check, Alarm: f.alarm, Starved: func() bool {
		return health.ProcessorsBusy() && !isStopped(f.process.Load())
	}}
}

// AnsweredWithin reports whether the health check has had an answer so recently.
func (f *FreeSWITCH) AnsweredWithin(age time.Duration) bool {
	answered := f.answered.Load()
	return answered != nil && time.Since(*answered) < age
}

// Close follows the end of the health check.
func (f *FreeSWITCH) Close() {
	f.disconnect()
	f.watchers.Wait()
}

func (f *FreeSWITCH) check(ctx context.Context) error {
	if f.stopping.Load() {
		return health.Certain(errors.New("it is stopping"))
	}

	closed := f.closed.Swap(false)
	if closed {
		f.disconnect()
	}

	err := f.probe(ctx)
	if err != nil && ctx.Err() == nil && (closed || errors.Is(err, syscall.ECONNREFUSED)) {
		return fmt.Errorf("%w: %w", health.ErrDead, err)
	}
	return err
}

func (f *FreeSWITCH) probe(ctx context.Context) error {
	if f.asking == nil {
		if err := f.connect(ctx); err != nil {
			f.disconnect()
			return err
		}
	}

	running, err := f.runningProfiles(ctx, f.asking)
	if err == nil {
		f.answered.Store(new(time.Now()))
		err = takesCalls(ctx, f.asking)
	}
	if err != nil {
		f.disconnect()
		return err
	}

	for _, name := range f.profiles {
		if _, ok := running[name]; !ok {
			return fmt.Errorf("the profile %q is not running", name)
		}
	}
	if len(running) == 0 {
		return errors.New("no sofia profile is running")
	}
	return nil
}

// takesCalls fails while FreeSWITCH would refuse a new or a recovered call, although its profiles run.
func takesCalls(ctx context.Context, session Session) error {
	ready, err := session.API(ctx, "fsctl ready_check")
	if err != nil {
		return err
	}
	if ready != "true" {
		return health.Certain(errors.New("it is starting or stopping, or is paused until `fsctl resume`"))
	}

	for _, hindrance := range []struct{ question, meaning string }{
		{"pause_check inbound", "it takes no inbound calls until `fsctl resume`"},
		{"pause_check outbound", "it makes no outbound calls until `fsctl resume`"},
		{"shutdown_check", "it has been asked to stop"},
	} {
		answer, err := session.API(ctx, "fsctl "+hindrance.question)
		if err != nil {
			return err
		}
		if answer == "true" {
			return health.Certain(errors.New(hindrance.meaning))
		}
	}
	return nil
}

func (f *FreeSWITCH) connect(ctx context.Context) error {
	asking, err := f.dial(ctx)
	if err != nil {
		return err
	}
	f.asking = asking

	if err := f.findProcess(ctx, asking); err != nil {
		return err
	}
	watched, err := f.dial(ctx)
	if err != nil {
		return err
	}
	if watcher, ok := watched.(shutdownWatcher); ok {
		if err := watcher.WatchShutdown(ctx); err != nil && ctx.Err() != nil {
			watched.Close()
			return err
		}
	}
	f.watch(&watchedSession{Session: watched})
	return nil
}

// shutdownWatcher is a Session that learns of a shutdown before FreeSWITCH hangs up its calls.
// It is no fault when an event socket's user is not allowed that.
type shutdownWatcher interface {
	WatchShutdown(context.Context) error
	AwaitShutdown() bool
}

// awaitEnd fails the check from the first sign of a shutdown, so that the calls move before they are hung up.
func (f *FreeSWITCH) awaitEnd(session Session) {
	defer f.stopping.Store(false)

	if watcher, ok := session.(shutdownWatcher); ok {
		f.stopping.Store(watcher.AwaitShutdown())
	}
	if f.stopping.Load() {
		f.alarm.Send()
	}
	session.WaitClosed()
}

// watch raises the alarm when FreeSWITCH closes the session.
func (f *FreeSWITCH) watch(session *watchedSession) {
	f.watched = session
	f.watchers.Go(func() {
		err := fault.HA.Contain(f.log, func() { f.awaitEnd(session.Session) })
		switch {
		case session.closedHere.Load():
		case err != nil:
			f.closed.Store(true) // the next check connects anew, and so watches again
		default:
			f.raiseAlarm()
		}
	})
}

func (f *FreeSWITCH) raiseAlarm() {
	f.closed.Store(true)
	f.alarm.Send()
}

func (f *FreeSWITCH) disconnect() {
	for _, session := range []Session{f.asking, f.watched} {
		if session != nil {
			session.Close()
		}
	}
	f.asking, f.watched = nil, nil
}

type watchedSession struct {
	Session
	closedHere atomic.Bool
}

func (s *watchedSession) Close() {
	s.closedHere.Store(true)
	s.Session.Close()
}
