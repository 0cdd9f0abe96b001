package trace

import (
	"context"
	"slices"
	"time"
)

const (
	pollInterval = 50 * time.Millisecond
	lookBack     = 4096 // entries, for the start of a call that is chosen after its first message
	maxFollowed  = 1 << 17
)

// Filter chooses whole calls. With both Trunk and Number, a call must match both; with neither, all match.
type Filter struct {
	Trunk  string
	Number string // any part of the caller's or the called number
	// Claims reports whether a request that is no call, such as a probe, belongs to Trunk.
	Claims func(Packet) bool
}

// Follower reads messages as they are recorded. A slow one loses messages, and holds up nothing.
type Follower struct {
	recorder *Recorder
	filter   Filter
	start    uint64
	serial   uint64 // of the last entry read
	followed callSet
	scratch  chunk
}

// Follow starts after the newest message.
func (r *Recorder) Follow(filter Filter) *Follower {
	r.mu.Lock()
	defer r.mu.Unlock()
	return &Follower{recorder: r, filter: filter, start: r.serial, serial: r.serial}
}

// Add chooses a call that is already in progress.
func (f *Follower) Add(callID string) { f.choose(hash(callID)) }

func (f *Follower) choose(call uint64) {
	if len(f.followed.young) >= maxFollowed {
		f.followed.age()
	}
	f.followed.add(call)
}

// Next waits for chosen messages, or for a loss: about how many, chosen or not, were overwritten unread.
func (f *Follower) Next(ctx context.Context) (packets []Packet, lost uint64, _ error) {
	for len(packets) == 0 && lost == 0 {
		if ctx.Err() != nil {
			return nil, 0, ctx.Err()
		}

		f.recorder.copyAfter(f.serial, &f.scratch)
		if len(f.scratch.entries) == 0 {
			pause(ctx, pollInterval)
			continue
		}

		lost = f.scratch.entries[0].serial - f.serial - 1
		f.serial = f.scratch.last()

		all := string(f.scratch.text) // one copy, which the packets share
		packets = make([]Packet, 0, len(f.scratch.entries))
		for e, text := range f.scratch.all() {
			packets = f.appendIfChosen(packets, Packet{*e, all[int(e.end)-len(text) : e.end]})
		}
	}
	return packets, lost, nil
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}

// appendIfChosen appends p if its call is chosen, and the call's earlier messages if p is what chooses it.
func (f *Follower) appendIfChosen(chosen []Packet, p Packet) []Packet {
	switch {
	case f.filter.Trunk == "" && f.filter.Number == "":
	case f.followed.has(p.call):
		f.choose(p.call) // so that a long call does not age out
	case f.filter.suggests(p):
		return append(chosen, f.chooseIfMatching(p)...)
	default:
		return chosen
	}

	if p.label {
		return chosen
	}
	return append(chosen, p)
}

// suggests reports whether p shows that its call uses the trunk or, without a trunk, the number.
func (f Filter) suggests(p Packet) bool {
	switch {
	case p.label:
		return p.text == f.Trunk
	case f.Trunk == "":
		return p.mentions(f.Number)
	default:
		return f.Claims != nil && p.Method() != "" && f.Claims(p)
	}
}

// chooseIfMatching chooses p's call and returns its messages up to p, unless none of them has the filter's number.
func (f *Follower) chooseIfMatching(p Packet) []Packet {
	after := max(f.start, p.serial-min(p.serial, lookBack))
	earlier := inOrder(f.recorder.find(&f.recorder.latest, p.call, after))
	earlier = slices.DeleteFunc(earlier, func(q Packet) bool { return q.serial > p.serial })

	mentionsNumber := func(q Packet) bool { return q.mentions(f.filter.Number) }
	if f.filter.Number != "" && !slices.ContainsFunc(earlier, mentionsNumber) {
		return nil
	}

	f.choose(p.call)
	return earlier
}

// Event is one line of a live trace: a message, or a gap.
type Event struct {
	Message *Message `json:"message,omitempty"`
	Lost    uint64   `json:"lost,omitempty"`
}
