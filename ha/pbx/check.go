package pbx

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"pbxmate/ha/health"
	"pbxmate/internal/fault"
)

// Subject is for one health check. Its alarm is the moment that FreeSWITCH closes its event socket.
func (f *FreeSWITCH) Subject() health.Subject {
	return health.Subject{Probe: f.check, Alarm: f.alarm, Starved: func() bool {
		return health.ProcessorsBusy() && !isStopped(f.process.Load())
	}}
}

// Close follows the end of the health check.
func (f *FreeSWITCH) Close() {
	f.disconnect()
	f.watchers.Wait()
}

func (f *FreeSWITCH) check(ctx context.Context) error {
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

	for _, direction := range []string{"inbound", "outbound"} {
		paused, err := session.API(ctx, "fsctl pause_check "+direction)
		if err != nil {
			return err
		}
		if paused == "true" {
			return health.Certain(fmt.Errorf("it takes no %s calls until `fsctl resume`", direction))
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
	f.watch(&watchedSession{Session: watched})
	return nil
}

// watch raises the alarm when FreeSWITCH closes the session.
func (f *FreeSWITCH) watch(session *watchedSession) {
	f.watched = session
	f.watchers.Go(func() {
		err := fault.HA.Contain(f.log, session.WaitClosed)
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
