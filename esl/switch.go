package esl

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/fault"
)

const replyTimeout = 5 * time.Second

var errCommandPanicked = errors.New("an internal error cut a command short")

// Switch is FreeSWITCH for the life of one connection. Features use it only
// from the client's loop, which runs one event, timer or request at a time.
type Switch struct {
	View
	Core string // names this run of FreeSWITCH
	Log  *slog.Logger

	OnNotice func(Notice) // may be nil

	ctx      context.Context
	fail     context.CancelCauseFunc
	conn     *Conn
	timers   chan func()
	features []Feature

	downtimes map[string]downtime // the client's
	owner     *owner              // the Supervised feature whose code is running, if any
}

// Feature follows what happens on a Switch.
type Feature interface {
	// Handle is given each event, after the view was. The leg is nil for an event about no live channel.
	Handle(Event, *Leg)
}

// App is a dialplan application and its argument.
type App struct{ Name, Arg string }

// API runs an API command. Any failure but FreeSWITCH's own refusal ends the connection.
func (s *Switch) API(command string) (output string, err error) {
	err = s.send(command, func(ctx context.Context) error {
		output, err = s.conn.API(ctx, command)
		return err
	})
	return output, err
}

// Run runs an API command that fails only when its channel has gone.
func (s *Switch) Run(command string) { _, _ = s.API(command) }

// Background starts an API command that takes long, and does not wait for it.
func (s *Switch) Background(command string) { s.command("bgapi " + command) }

// SetVar sets a channel variable, or with an empty value removes it.
func (s *Switch) SetVar(leg *Leg, name, value string) {
	if value != "" {
		value = " " + Quote(value)
	}

	if s.owner != nil && !slices.Contains(leg.changedBy, s.owner) {
		leg.changedBy = append(leg.changedBy, s.owner)
	}
	s.Run("uuid_setvar " + leg.UUID + " " + name + value)
}

// GetVar reads a channel variable, or else the global one.
func (s *Switch) GetVar(leg *Leg, name string) string {
	value, _ := s.API("uuid_getvar " + leg.UUID + " " + name)
	return strings.TrimPrefix(value, "_undef_")
}

// Execute queues an application on a leg, beside what the leg is doing.
func (s *Switch) Execute(leg *Leg, app App) {
	s.command("sendmsg "+leg.UUID, "call-command: execute",
		"execute-app-name: "+app.Name, "execute-app-arg: "+app.Arg)
}

var inlineQuoter = strings.NewReplacer(`\`, `\\`, `'`, `\'`, `^`, `\^`)

// Transfer takes a leg from what it is doing, and runs these applications on it.
func (s *Switch) Transfer(leg *Leg, apps ...App) error {
	steps := make([]string, len(apps))
	for i, app := range apps {
		steps[i] = inlineQuoter.Replace(app.Name + ":" + app.Arg)
	}

	_, err := s.API("uuid_transfer " + leg.UUID + " " + Quote("m:^:"+strings.Join(steps, "^")) + " inline")
	return err
}

// Fire sends an event with these "Name: value" headers.
func (s *Switch) Fire(name string, headers ...string) {
	s.command(append([]string{"sendevent " + name}, headers...)...)
}

// After runs action on the loop, unless the connection has ended or the calling feature has panicked by then.
func (s *Switch) After(delay time.Duration, action func()) {
	if owner := s.owner; owner != nil {
		s.schedule(delay, func() { owner.runTimer(action) })
		return
	}
	s.schedule(delay, action)
}

// AfterPanic is After for a feature that is panicking, and must not leave a call stranded.
// The action outlives the feature, so it must not use the feature's state.
func (s *Switch) AfterPanic(delay time.Duration, action func()) {
	s.schedule(delay, func() { _ = fault.FreeSWITCH.Contain(s.Log, action) }) // there is nothing more to try
}

func (s *Switch) schedule(delay time.Duration, action func()) {
	enqueue := func() {
		select {
		case s.timers <- action:
		case <-s.ctx.Done():
		}
	}
	time.AfterFunc(delay, func() { _ = fault.FreeSWITCH.Contain(s.Log, enqueue) })
}

func (s *Switch) deliver(event Event) {
	leg := s.apply(event)
	for _, feature := range s.features {
		feature.Handle(event, leg)
	}
}

func (s *Switch) command(lines ...string) {
	_ = s.send(strings.Join(lines, " "), func(ctx context.Context) error { return s.conn.command(ctx, lines...) })
}

func (s *Switch) send(text string, exchange func(context.Context) error) error {
	if err := checkLine(text); err != nil {
		s.Log.Warn("a command was not sent", "error", err)
		return err
	}

	ctx, cancel := context.WithTimeout(s.ctx, replyTimeout)
	defer cancel()

	// A panic amid the exchange closes the socket. Without this, the next command would be the one to find out.
	returned := false
	defer func() {
		if !returned {
			s.fail(errCommandPanicked)
		}
	}()
	err := exchange(ctx)
	returned = true
	s.Log.Debug("command", "text", text, "error", err)

	if err != nil && !isRefusal(err) {
		err = fmt.Errorf("%w: %w", Unavailable, err)
		s.fail(err)
	}
	return err
}
