package esl

import (
	"log/slog"
	"time"

	"pbxmate/internal/fault"
)

// The pause before a feature is made anew doubles, so that one which always panics leaves the loop to the others.
const (
	// firstPause lets FreeSWITCH carry out the feature's last commands, so that its successor does not repeat them.
	firstPause   = 250 * time.Millisecond
	longestPause = 10 * time.Second
)

// Supervised keeps a panic in one feature from the connection and from the other features.
//
// A feature is running or down. A panic while it attaches, or in one of its events, timers or requests, takes it
// down: it is dropped with its timers, since its state may be half changed. After a pause it is attached again and
// reads its state from FreeSWITCH, as on a new connection. Meanwhile the dialplan acts as it does without the daemon.
type Supervised[F Feature] struct {
	name   string
	fs     *Switch
	log    *slog.Logger
	attach func() F

	running *instance[F] // nil while the feature is down
}

// downtime is a feature's last pause. It outlives the connection, which a panic amid a command ends.
type downtime struct {
	length time.Duration
	until  time.Time
}

// instance is a feature from its attachment to its first panic.
type instance[F Feature] struct {
	feature F
	since   time.Time
	owner   owner
}

// owner stands for an instance in what it leaves with the Switch: its timers, and the variables that it sets.
type owner struct {
	// runTimer runs an action that the instance scheduled, unless the instance has been dropped.
	runTimer func(action func())
}

// Supervise attaches a feature, and again after each panic. Each feature needs a name of its own.
func Supervise[F Feature](fs *Switch, name string, attach func() F) *Supervised[F] {
	s := &Supervised[F]{name: name, fs: fs, log: fs.Log.With("feature", name), attach: attach}
	if wait := time.Until(fs.downtimes[name].until); wait > 0 {
		fs.schedule(wait, s.start)
	} else {
		s.start()
	}
	return s
}

// Handle passes an event on, unless the feature is down.
func (s *Supervised[F]) Handle(event Event, leg *Leg) {
	if s.Running() {
		_ = s.contain(func() { s.running.feature.Handle(event, leg) }) // nobody waits for an event
	}
}

// Running is false from a panic until the feature has been made anew.
func (s *Supervised[F]) Running() bool { return s.running != nil }

// Use runs a request on the feature. It fails if the feature is down, or panics.
func (s *Supervised[F]) Use(request func(F)) error {
	if !s.Running() {
		return Restarting(s.name)
	}
	return s.contain(func() { request(s.running.feature) })
}

func (s *Supervised[F]) start() {
	next := &instance[F]{since: time.Now()}
	next.owner.runTimer = func(action func()) {
		if s.running == next {
			_ = s.contain(action) // nobody waits for a timer
		}
	}

	s.running = next
	_ = s.contain(func() { next.feature = s.attach() }) // it is tried again
}

// contain runs the feature's own code, with the feature as the owner of what that does.
func (s *Supervised[F]) contain(work func()) error {
	outer := s.fs.owner
	s.fs.owner = &s.running.owner
	err := fault.FreeSWITCH.Contain(s.log, work)
	s.fs.owner = outer

	if err != nil {
		s.drop()
		return Restarting(s.name)
	}
	return nil
}

func (s *Supervised[F]) drop() {
	pause := min(max(2*s.fs.downtimes[s.name].length, firstPause), longestPause)
	if time.Since(s.running.since) > longestPause {
		pause = firstPause
	}

	dropped := s.running
	s.running = nil
	s.fs.downtimes[s.name] = downtime{length: pause, until: time.Now().Add(pause)}

	s.fs.schedule(pause, func() {
		s.fs.refreshChanged(&dropped.owner)
		s.start()
	})
}
