package token

import "math/bits"

// bitWriter packs numbers of any width, high bit first.
type bitWriter struct {
	out     []byte
	pending uint64
	count   int // of the bits in pending
}

// put takes up to 56 bits at a time.
func (w *bitWriter) put(value uint64, width int) {
	w.pending = w.pending<<width | value&(1<<width-1)
	w.count += width
	for w.count >= 8 {
		w.count -= 8
		w.out = append(w.out, byte(w.pending>>w.count))
	}
}

func (w *bitWriter) flag(set bool) {
	if set {
		w.put(1, 1)
	} else {
		w.put(0, 1)
	}
}

// number writes a number behind its width.
func (w *bitWriter) number(value uint32) {
	width := bits.Len32(value)
	w.put(uint64(width), 6)
	w.put(uint64(value), width)
}

// bytes pads with zeros.
func (w *bitWriter) bytes() []byte {
	w.put(0, (8-w.count)%8)
	return w.out
}

// bitReader gives zeros past the end, and notes that it did.
type bitReader struct {
	rest    []byte
	pending uint64
	count   int
	bad     bool
}

func (r *bitReader) take(width int) uint64 {
	for r.count < width {
		if len(r.rest) == 0 {
			r.bad = true
			return 0
		}
		r.pending = r.pending<<8 | uint64(r.rest[0])
		r.rest = r.rest[1:]
		r.count += 8
	}

	r.count -= width
	return r.pending >> r.count & (1<<width - 1)
}

func (r *bitReader) flag() bool { return r.take(1) == 1 }

func (r *bitReader) number() uint32 { return uint32(r.take(min(int(r.take(6)), 32))) }
