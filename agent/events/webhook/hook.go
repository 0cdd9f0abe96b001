package webhook

import (
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/agent/events"
	"pbxmate/internal/wake"
)

// logEvery keeps a receiver that fails from filling the log.
const logEvery = time.Minute

// Loss is why an event was never delivered.
type Loss string

// The losses.
const (
	QueueFull Loss = "queue_full"
	Expired   Loss = "expired"
	Stopped   Loss = "stopped" // by the daemon's end, a reload or an internal error
)

// Status is one webhook. Its counters run from when it was added.
type Status struct {
	Name      string          `json:"name"`
	Queued    int             `json:"queued"`
	Delivered uint64          `json:"delivered"`
	Failures  uint64          `json:"failures"` // attempts
	Lost      map[Loss]uint64 `json:"lost"`
	Error     string          `json:"error,omitempty"` // of the last attempt
}

// hook is the side of a webhook that publishers, reloads and the status share with its sender.
type hook struct {
	settings atomic.Pointer[Settings]
	log      *slog.Logger
	arrived  wake.Signal
	failures atomic.Uint64

	mu         sync.Mutex
	inbox      []*events.Event
	queued     int // in the inbox, and with the sender
	delivered  uint64
	lost       map[Loss]uint64
	failure    error
	warned     bool // of the present failure
	lastWarned time.Time
	lastLost   time.Time // when a loss was last logged
}

func newHook(log *slog.Logger) *hook {
	return &hook{log: log, arrived: wake.New(), lost: map[Loss]uint64{QueueFull: 0, Expired: 0, Stopped: 0}}
}

func (h *hook) offer(e *events.Event) {
	settings := h.settings.Load()
	if !settings.filter().Takes(e) {
		return
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	if h.queued >= settings.MaxQueue {
		h.countLoss(QueueFull, 1)
		return
	}

	h.queued++
	h.inbox = append(h.inbox, e)
	if len(h.inbox) == 1 {
		h.arrived.Send()
	}
}

func (h *hook) swapInbox(empty []*events.Event) (arrived []*events.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()

	arrived, h.inbox = h.inbox, empty
	return arrived
}

// lose gives up events that were queued.
func (h *hook) lose(why Loss, count int) {
	if count == 0 {
		return
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.queued -= count
	h.countLoss(why, count)
}

func (h *hook) countLoss(why Loss, count int) {
	h.lost[why] += uint64(count)
	if why == Stopped || time.Since(h.lastLost) > logEvery {
		h.lastLost = time.Now()
		h.log.Error("a webhook loses events", "webhook", h.settings.Load().Name, "reason", why, "lost", h.lost[why])
	}
}

func (h *hook) noteExchange(delivered int, failure error) {
	h.mu.Lock()
	defer h.mu.Unlock()

	h.queued -= delivered
	h.delivered += uint64(delivered)
	if delivered > 0 || failure != nil {
		h.failure = failure
	}

	name := h.settings.Load().Name
	switch {
	case failure != nil && time.Since(h.lastWarned) > logEvery:
		h.warned, h.lastWarned = true, time.Now()
		h.log.Warn("a webhook fails, and is tried again", "webhook", name, "queued", h.queued, "error", failure)
	case h.failure == nil && h.warned:
		h.warned = false
		h.log.Info("a webhook works again", "webhook", name, "queued", h.queued)
	}
}

func (h *hook) status() Status {
	h.mu.Lock()
	defer h.mu.Unlock()

	status := Status{
		Name:      h.settings.Load().Name,
		Queued:    h.queued,
		Delivered: h.delivered,
		Failures:  h.failures.Load(),
		Lost:      maps.Clone(h.lost),
	}
	if h.failure != nil {
		status.Error = h.failure.Error()
	}
	return status
}
