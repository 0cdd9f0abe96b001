// Package trace keeps the latest SIP messages, and gives them out as ladders, live traces, pcap and HEP.
package trace

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"pbxmate/sipedge/sip/transport"
)

const (
	// DefaultMemory is how much text a Recorder holds, unless it is resized.
	DefaultMemory = 4 << 20
	maxLadder     = 200
	maxMarks      = 1 << 15
)

// Recorder overwrites its oldest messages. Those of failures first move to a
// smaller ring, which good calls do not flush. Its zero value is ready.
type Recorder struct {
	mu       sync.Mutex
	latest   ring
	failures ring
	serial   uint64 // of the newest entry
	marked   callSet
	recycled int // chunks since marked last aged
}

var seed = maphash.MakeSeed()

func hash(callID string) uint64 { return maphash.String(seed, callID) }

// Resize forgets every message, and holds this many bytes from now on, and a quarter more for failures.
func (r *Recorder) Resize(bytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.resize(bytes)
}

func (r *Recorder) resize(bytes int) { r.latest, r.failures = newRing(bytes), newRing(bytes/4) }

// Record copies a message. It is on the path of every call.
func (r *Recorder) Record(direction Direction, flow transport.Flow, callID, text string) {
	r.add(entry{
		call: hash(callID), time: time.Now().UnixNano(), sent: direction == Sent,
		local: flow.Local, remote: flow.Remote.Addr, transport: flow.Remote.Transport,
	}, text)
}

// Label tells those who follow a trunk that this call uses it.
func (r *Recorder) Label(callID, trunk string) { r.add(entry{call: hash(callID), label: true}, trunk) }

// Keep marks the messages of a Call-ID as those of a failure.
func (r *Recorder) Keep(callID string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.marked.young) < maxMarks {
		r.marked.add(hash(callID))
	}
}

func (r *Recorder) add(e entry, text string) {
	text = text[:min(len(text), chunkBytes)]
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.latest.chunks == nil {
		r.resize(DefaultMemory)
	}
	if !r.latest.fits(len(text)) {
		r.saveFailures(r.latest.oldest())
	}

	r.serial++
	e.serial = r.serial
	copy(r.latest.add(e, len(text)), text)
}

// saveFailures saves the marked messages of a chunk that is about to be overwritten.
func (r *Recorder) saveFailures(c *chunk) {
	for e, text := range c.all() {
		if !e.label && r.marked.has(e.call) {
			copy(r.failures.add(*e, len(text)), text)
		}
	}

	// A mark lasts for more than a turn, so it covers the ACK that follows it too.
	r.recycled++
	if r.recycled > len(r.latest.chunks) {
		r.recycled = 0
		r.marked.age()
	}
}

// Call lists the last messages of a Call-ID that are still held, oldest first.
func (r *Recorder) Call(callID string) Ladder {
	call := hash(callID)
	// Messages move only from latest to failures, so this order misses none.
	packets := slices.Concat(r.find(&r.latest, call, 0), r.find(&r.failures, call, 0))
	packets = inOrder(packets)
	ladder := Ladder{}
	for _, p := range packets[max(0, len(packets)-maxLadder):] {
		ladder = append(ladder, p.Message())
	}
	return ladder
}

func inOrder(packets []Packet) []Packet {
	slices.SortFunc(packets, func(a, b Packet) int { return cmp.Compare(a.serial, b.serial) })
	return slices.CompactFunc(packets, func(a, b Packet) bool { return a.serial == b.serial })
}

// find locks for one chunk at a time, so that no call waits for a whole search.
func (r *Recorder) find(in *ring, call, after uint64) (packets []Packet) {
	for i := 0; ; i++ {
		found, exists := r.findInChunk(in, i, call, after)
		if !exists {
			return packets
		}
		packets = append(packets, found...)
	}
}

func (r *Recorder) findInChunk(in *ring, index int, call, after uint64) (packets []Packet, exists bool) {
	r.mu.Lock()
	defer r.mu.Unlock()

	if index >= len(in.chunks) {
		return nil, false
	}
	c := &in.chunks[index]
	if c.last() <= after {
		return nil, true
	}

	for e, text := range c.all() {
		if e.call == call && e.serial > after && !e.label {
			packets = append(packets, Packet{*e, string(text)})
		}
	}
	return packets, true
}

// copyAfter fills into with what follows serial, up to the end of one chunk.
func (r *Recorder) copyAfter(serial uint64, into *chunk) {
	into.reset()
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range r.latest.chunks {
		c := &r.latest.chunks[(r.latest.newest+1+i)%len(r.latest.chunks)]
		if c.last() <= serial {
			continue
		}
		for e, text := range c.all() {
			if e.serial > serial {
				copy(into.add(*e, len(text)), text)
			}
		}
		return
	}
}
