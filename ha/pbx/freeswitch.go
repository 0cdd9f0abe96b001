// Package pbx is what failover does with FreeSWITCH: check it, recover calls on it, and make it drop stale ones.
package pbx

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"pbxmate/ha/health"
)

// Session is an event socket connection.
type Session interface {
	API(ctx context.Context, command string) (string, error)
	// WaitClosed returns when either end has closed it. No command may follow.
	WaitClosed()
	Close()
}

// Dial opens a Session.
type Dial func(context.Context) (Session, error)

// FreeSWITCH is the one on this node.
type FreeSWITCH struct {
	dial     Dial
	profiles []string
	floating []netip.Addr

	alarm    chan struct{}
	watchers sync.WaitGroup
	closed   atomic.Bool // it closed the watched connection
	asking   Session     // this and the next belong to the health check
	watched  Session

	process    atomic.Pointer[os.Process] // nil when it is not known
	legs       atomic.Int64               // when it last answered
	recovering atomic.Bool                // `sofia recover` was sent, and not answered
}

// New requires these sofia profiles.
func New(dial Dial, profiles []string, floating []netip.Addr) *FreeSWITCH {
	return &FreeSWITCH{dial: dial, profiles: profiles, floating: floating, alarm: make(chan struct{}, 1)}
}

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

func (f *FreeSWITCH) connect(ctx context.Context) error {
	asking, err := f.dial(ctx)
	if err != nil {
		return err
	}
	f.asking = asking
	// Profiles run before the last modules have loaded, and a recovered call may need those.
	if ready, err := asking.API(ctx, "fsctl ready_check"); err != nil {
		return err
	} else if ready != "true" {
		return errors.New("it is starting or stopping")
	}
	if err := f.findProcess(ctx, asking); err != nil {
		return err
	}
	watched, err := f.dial(ctx)
	if err != nil {
		return err
	}
	ours := &watchedSession{Session: watched}
	f.watched = ours
	f.watchers.Go(func() {
		if watched.WaitClosed(); !ours.closedHere.Load() {
			f.raiseAlarm()
		}
	})
	return nil
}

func (f *FreeSWITCH) raiseAlarm() {
	f.closed.Store(true)
	select {
	case f.alarm <- struct{}{}:
	default:
	}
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

// FreeSWITCH does not escape what it puts in this XML, so a parser would fail on some gateways.
var profileEntry = regexp.MustCompile(`<profile>\s*<name>(.*)</name>\s*<type>profile</type>\s*<data>(.*)</data>\s*<state>RUNNING \((\d+)\)`)

// runningProfiles returns the number of legs on each, and notes how many of them would move with the address.
func (f *FreeSWITCH) runningProfiles(ctx context.Context, session Session) (map[string]int, error) {
	text, err := session.API(ctx, "sofia xmlstatus")
	if err != nil && !strings.Contains(err.Error(), "Command not found") { // without mod_sofia there are none
		return nil, err
	}
	running, moving := map[string]int{}, map[string]int{}
	for _, entry := range profileEntry.FindAllStringSubmatch(text, -1) {
		name, uri := entry[1], entry[2]
		running[name], _ = strconv.Atoi(entry[3])
		if slices.Contains(f.profiles, name) || slices.Contains(f.floating, hostOf(uri)) {
			moving[name] = running[name]
		}
	}
	if len(moving) == 0 && len(f.profiles) == 0 { // it is behind a proxy that has the address
		moving = running
	}
	legs := 0
	for _, count := range moving {
		legs += count
	}
	f.legs.Store(int64(legs))
	return running, nil
}

func hostOf(uri string) netip.Addr {
	_, rest, _ := strings.Cut(uri, "@")
	rest, _, _ = strings.Cut(rest, ";")
	address, _ := netip.ParseAddrPort(rest)
	return address.Addr()
}
