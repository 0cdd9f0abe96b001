package sip

import (
	"errors"
	"fmt"
	"strconv"
)

// check verifies the headers that every message needs (RFC 3261 section 8.1.1),
// and cuts the body to its Content-Length (section 18.3).
func (m *Message) check() error {
	var seen [ContentLength + 1]int
	for i := range m.Headers {
		h := &m.Headers[i]
		seen[h.Kind]++

		ok := true
		switch h.Kind {
		case Via:
			_, ok = ParseVia(h.value)
		case From, To, Route, RecordRoute:
			_, err := ParseAddress(h.value)
			ok = err == nil
		case CallID:
			ok = h.value != "" && isVisible(h.value)
		case MaxForwards:
			_, err := strconv.ParseUint(h.value, 10, 8)
			ok = err == nil
		case ContentLength:
			length, err := strconv.ParseUint(h.value, 10, 31)
			ok = err == nil && int(length) <= len(m.Body)
			if ok {
				m.Body = m.Body[:length]
			}
		}
		if !ok {
			return fmt.Errorf("bad %s", h.Kind)
		}
	}

	for _, kind := range [...]Kind{Via, From, To, CallID, CSeq} {
		if seen[kind] == 0 {
			return fmt.Errorf("missing %s", kind)
		}
	}

	for _, kind := range [...]Kind{From, To, CallID, CSeq, MaxForwards, ContentLength} {
		if seen[kind] > 1 {
			return fmt.Errorf("more than one %s", kind)
		}
	}

	if _, method := m.CSeq(); !IsToken(method) || (m.IsRequest() && method != m.Method) {
		return errors.New("bad CSeq")
	}
	return nil
}
