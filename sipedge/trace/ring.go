package trace

import (
	"iter"
	"net/netip"

	"pbxmate/sipedge/sip"
)

const chunkBytes = 256 << 10

type entry struct {
	serial        uint64
	call          uint64
	time          int64
	local, remote netip.AddrPort
	end           int32 // of its text in the chunk
	transport     sip.Transport
	sent          bool
	label         bool // its text is a trunk's name, not a message
}

type chunk struct {
	text    []byte
	entries []entry
}

// add returns the room for the entry's text, which must fit.
func (c *chunk) add(e entry, size int) []byte {
	if c.text == nil {
		c.text = make([]byte, 0, chunkBytes)
	}
	start := len(c.text)
	c.text = c.text[:start+size]
	e.end = int32(len(c.text))
	c.entries = append(c.entries, e)
	return c.text[start:]
}

func (c *chunk) reset() { c.text, c.entries = c.text[:0], c.entries[:0] }

// last is the serial of the newest entry, or 0.
func (c *chunk) last() uint64 {
	if len(c.entries) == 0 {
		return 0
	}
	return c.entries[len(c.entries)-1].serial
}

func (c *chunk) all() iter.Seq2[*entry, []byte] {
	return func(yield func(*entry, []byte) bool) {
		start := int32(0)
		for i := range c.entries {
			e := &c.entries[i]
			if !yield(e, c.text[start:e.end]) {
				return
			}
			start = e.end
		}
	}
}

// ring reuses its oldest chunk when the newest is full.
type ring struct {
	chunks []chunk
	newest int
}

func newRing(bytes int) ring { return ring{chunks: make([]chunk, max(2, bytes/chunkBytes))} }

func (r *ring) fits(size int) bool { return len(r.chunks[r.newest].text)+size <= chunkBytes }

func (r *ring) oldest() *chunk { return &r.chunks[(r.newest+1)%len(r.chunks)] }

func (r *ring) add(e entry, size int) []byte {
	if !r.fits(size) {
		r.oldest().reset()
		r.newest = (r.newest + 1) % len(r.chunks)
	}
	return r.chunks[r.newest].add(e, size)
}
