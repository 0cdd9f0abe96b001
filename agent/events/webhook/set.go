// Package webhook delivers events over HTTP, signed as the Standard Webhooks specification says.
//
// A publisher only appends to a hook's inbox. The hook's sender moves the events to its queue, which
// keeps their order, and sends them at the pace that the receiver allows.
package webhook

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/agent/events"
	"pbxmate/internal/fault"
	"pbxmate/internal/terminal"
	"pbxmate/internal/wake"
)

// drainTimeout is how long the daemon's end waits for a receiver that works.
const drainTimeout = 2 * time.Second

// Set is all the webhooks.
type Set struct {
	log     *slog.Logger
	hooks   atomic.Pointer[[]*hook]
	changed wake.Signal
}

// NewSet makes one without a webhook.
func NewSet(log *slog.Logger) *Set {
	s := &Set{log: log, changed: wake.New()}
	s.hooks.Store(new([]*hook))
	return s
}

// Configure applies validated settings. A webhook whose url and domains are unchanged keeps its queue.
func (s *Set) Configure(all []Settings) {
	old := slices.Clone(*s.hooks.Load())
	var hooks []*hook
	for i := range all {
		h := newHook(s.log)
		if at := slices.IndexFunc(old, func(h *hook) bool { return h.settings.Load().sameReceiver(&all[i]) }); at >= 0 {
			h = old[at]
			old = slices.Delete(old, at, at+1)
		}

		h.settings.Store(&all[i])
		hooks = append(hooks, h)
	}

	s.hooks.Store(&hooks)
	s.changed.Send()
}

// Offer queues an event for each webhook that takes it. It never waits.
func (s *Set) Offer(e *events.Event) {
	for _, h := range *s.hooks.Load() {
		h.offer(e)
	}
}

// Run delivers until ctx ends, and a little longer if events are left.
func (s *Set) Run(ctx context.Context) error {
	var senders sync.WaitGroup
	defer senders.Wait()
	sending, stopAll := context.WithCancel(context.WithoutCancel(ctx))
	defer stopAll()

	running := map[*hook]context.CancelFunc{}
	for {
		hooks := *s.hooks.Load()
		for h, stop := range running {
			if !slices.Contains(hooks, h) {
				stop()
				delete(running, h)
			}
		}
		for _, h := range hooks {
			if running[h] == nil {
				own, stop := context.WithCancel(sending)
				running[h] = stop
				senders.Go(func() { fault.Daemon.KeepRunning(own, s.log, h.send) })
			}
		}

		select {
		case <-s.changed:
		case <-ctx.Done():
			s.drain()
			return nil
		}
	}
}

func (s *Set) drain() {
	isSending := func(status Status) bool { return status.Queued > 0 && status.Error == "" }
	deadline := time.Now().Add(drainTimeout)
	for slices.ContainsFunc(s.Status(), isSending) && time.Now().Before(deadline) {
		time.Sleep(10 * time.Millisecond)
	}
}

// Statuses is a listing of webhooks.
type Statuses []Status

// Status describes each webhook, in the order of the file.
func (s *Set) Status() (all Statuses) {
	for _, h := range *s.hooks.Load() {
		all = append(all, h.status())
	}
	return all
}

// WriteText prints a line for each.
func (all Statuses) WriteText(w io.Writer) {
	for _, s := range all {
		lost := s.Lost[QueueFull] + s.Lost[Expired] + s.Lost[Stopped]
		line := fmt.Sprintf("Webhook %s: %d delivered, %d queued, %d lost", s.Name, s.Delivered, s.Queued, lost)
		if s.Error != "" {
			line += "; FAILING: " + s.Error
		}
		terminal.Table{{line}}.Write(w)
	}
}
