// Package trace keeps the latest SIP messages, and draws a call's as a ladder.
package trace

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"pbxmate/sipedge/digest"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/transport"
)

const (
	chunkBytes = 256 << 10
	chunkCount = 16
)

// Direction tells whether the edge sent a message or received it.
type Direction string

// The directions.
const (
	Sent     Direction = "sent"
	Received Direction = "received"
)

// Message is one recorded message, with its credentials hidden.
type Message struct {
	Time      time.Time      `json:"time"`
	Direction Direction      `json:"direction"`
	Transport string         `json:"transport"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	Summary   string         `json:"summary"`
	CSeq      string         `json:"cseq"`
	Text      string         `json:"text"`
}

type entry struct {
	call          uint64
	time          int64
	local, remote netip.AddrPort
	end           int32 // of its text in the chunk
	transport     sip.Transport
	sent          bool
}

type chunk struct {
	text    []byte
	entries []entry
}

// Recorder holds 4 MiB of messages, and overwrites the oldest. Its zero value is ready.
type Recorder struct {
	mu     sync.Mutex
	chunks [chunkCount]chunk
	newest int
}

var seed = maphash.MakeSeed()

// Record copies a message. It is on the path of every call.
func (r *Recorder) Record(direction Direction, flow transport.Flow, callID, text string) {
	text = text[:min(len(text), chunkBytes)]
	e := entry{
		call: maphash.String(seed, callID), time: time.Now().UnixNano(), sent: direction == Sent,
		local: flow.Local, remote: flow.Remote.Addr, transport: flow.Remote.Transport,
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &r.chunks[r.newest]
	if len(c.text)+len(text) > chunkBytes {
		r.newest = (r.newest + 1) % chunkCount
		c = &r.chunks[r.newest]
		c.text, c.entries = c.text[:0], c.entries[:0]
	}
	if c.text == nil {
		c.text = make([]byte, 0, chunkBytes)
	}
	c.text = append(c.text, text...)
	e.end = int32(len(c.text))
	c.entries = append(c.entries, e)
}

// Call lists the messages of a Call-ID that are still held, oldest first.
func (r *Recorder) Call(callID string) Ladder {
	call, ladder := maphash.String(seed, callID), Ladder{}
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range chunkCount {
		c, start := &r.chunks[(r.newest+1+i)%chunkCount], int32(0)
		for _, e := range c.entries {
			if e.call == call {
				ladder = append(ladder, e.message(string(c.text[start:e.end])))
			}
			start = e.end
		}
	}
	return ladder
}

func (e entry) message(text string) Message {
	out := Message{Time: time.Unix(0, e.time), Direction: Received, Transport: e.transport.String(), Local: e.local, Remote: e.remote}
	if e.sent {
		out.Direction = Sent
	}
	if m, _ := sip.Parse(text); m != nil {
		for i, h := range m.Headers {
			if digest.IsCredential(h) {
				m.Headers[i].SetValue("Digest [hidden]")
			}
		}
		out.Summary, out.CSeq, out.Text = m.Summary(), m.Get(sip.CSeq), m.String()
	}
	return out
}
