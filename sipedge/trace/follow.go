package trace

import (
	"context"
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
		if f.recorder.copyAfter(f.serial, &f.scratch); len(f.scratch.entries) == 0 {
			select {
			case <-ctx.Done():
			case <-time.After(pollInterval):
			}
			continue
		}
		lost, f.serial = f.scratch.entries[0].serial-f.serial-1, f.scratch.last()
		all := string(f.scratch.text)
		packets = make([]Packet, 0, len(f.scratch.entries))
		for e, text := range f.scratch.all() {
			packets = f.appendIfChosen(packets, Packet{*e, all[int(e.end)-len(text) : e.end]})
		}
	}
	return packets, lost, nil
}

// appendIfChosen appends p if its call is chosen, and the call's earlier messages if p is what chooses it.
func (f *Follower) appendIfChosen(chosen []Packet, p Packet) []Packet {
	trunk, number := f.filter.Trunk, f.filter.Number
	if everything := trunk == "" && number == ""; everything || f.followed.has(p.call) {
		if !everything {
			f.choose(p.call) // so that a long call does not age out
		}
		if p.label {
			return chosen
		}
		return append(chosen, p)
	}
	switch {
	case p.label && p.text == trunk:
	case !p.label && trunk == "" && p.mentions(number):
	case !p.label && trunk != "" && f.filter.Claims != nil && p.Method() != "" && f.filter.Claims(p):
	default:
		return chosen
	}
	earlier := len(chosen)
	matches := number == ""
	for _, q := range inOrder(f.recorder.find(&f.recorder.latest, p.call, max(f.start, p.serial-min(p.serial, lookBack)))) {
		if q.serial <= p.serial {
			chosen, matches = append(chosen, q), matches || q.mentions(number)
		}
	}
	if !matches {
		return chosen[:earlier]
	}
	f.choose(p.call)
	return chosen
}

// Event is one line of a live trace: a message, or a gap.
type Event struct {
	Message *Message `json:"message,omitempty"`
	Lost    uint64   `json:"lost,omitempty"`
}
