// Package history keeps a record of each call that has ended: the latest in memory, and all in a file.
package history

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"pbxmate/internal/async"
	"pbxmate/sipedge/proxy"
)

const (
	remembered = 500  // calls, and as many failed ones again
	maxWaiting = 8192 // for the disk
)

// History is safe for concurrent use.
type History struct {
	file  *file
	queue *async.Queue[*Record] // nil without a file

	opened   time.Time
	recalled sync.Once
	searches chan struct{} // holds one for each search in progress

	mu           sync.Mutex
	good, failed ring
	earlier      []*Record // from before it was opened, once they are recalled
	trend        trend
}

// ring overwrites its oldest record.
type ring struct {
	records [remembered]*Record
	next    int
}

func (r *ring) add(record *Record) {
	r.records[r.next] = record
	r.next = (r.next + 1) % remembered
}

// New makes an empty history. The file is opened when there is something to write.
func New(settings Settings, log *slog.Logger) *History {
	h := &History{file: &file{settings: settings, log: log}, opened: time.Now(), searches: make(chan struct{}, maxSearches)}
	if !settings.Disabled {
		h.queue = async.NewQueue(maxWaiting, log, h.file.write)
	}
	return h
}

// Add records a call, and never waits.
func (h *History) Add(c *proxy.CallRecord) *Record {
	r := new(newRecord(c))
	if h.queue != nil {
		h.queue.Put(r)
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.trend.add(r)
	if r.Outcome == Failed {
		h.failed.add(r)
	} else {
		h.good.add(r)
	}
	return r
}

// Recent lists at most limit records in memory that match, newest first.
func (h *History) Recent(limit int, matches func(*Record) bool) Records {
	h.mu.Lock()
	held := slices.Concat(h.good.records[:], h.failed.records[:], h.earlier)
	h.mu.Unlock()

	held = slices.DeleteFunc(held, func(r *Record) bool { return r == nil || !matches(r) })
	slices.SortFunc(held, func(a, b *Record) int { return b.Ended.Compare(a.Ended) })

	records := Records{}
	for _, r := range held[:min(limit, len(held))] {
		records = append(records, *r)
	}
	return records
}

// Lost counts the records that did not reach the file.
func (h *History) Lost() uint64 {
	if h.queue == nil {
		return 0
	}
	return h.queue.Lost() + h.file.lost.Load()
}

// Failure is why the last write failed. It is empty if that worked.
func (h *History) Failure() string {
	if err := h.file.failure.Load(); err != nil {
		return (*err).Error()
	}
	return ""
}

// Flush waits for the records to be written, but not for a disk that has stalled.
func (h *History) Flush(timeout time.Duration) {
	if h.queue != nil {
		h.queue.Flush(timeout)
	}
}
