package token

import (
	"bytes"
	"strings"
)

// Version 2 packs text in a code that suits SIP addresses. Stored tokens depend on each of its numbers.
//
//	0   and 4 bits   the end of the text, or one of shortCodes
//	10  and 5 bits   a small letter, or one of words
//	110 and 8 bits   any byte
//	111 and 12 bits  a copy: how far back in the token's earlier text it starts, and its length
const (
	shortCodes = "0123456789.-@:>"
	endOfText  = uint64(len(shortCodes))
	letters    = 26

	distanceBits, lengthBits = 7, 5
	shortestCopy             = 4
)

var words = [...]string{`" <sip:`, "<sip:", ";user=phone", `"`, " ", "+"}

// textWriter knows the text so far, so that it writes a host or a number only once.
type textWriter struct {
	bitWriter
	history []byte
}

func (w *textWriter) text(text string) {
	for text != "" {
		used := w.piece(text)
		w.history = append(w.history, text[:used]...)
		text = text[used:]
	}
	w.put(endOfText, 1+4)
}

// piece writes the start of text, and says how many bytes that was.
func (w *textWriter) piece(text string) int {
	distance, length := w.longestCopy(text)
	for i, word := range words {
		if text[0] == word[0] && strings.HasPrefix(text, word) && length <= len(word)+1 {
			w.put(0b10<<5|uint64(letters+i), 2+5)
			return len(word)
		}
	}

	if length > 0 {
		w.put(0b111, 3)
		w.put(uint64(distance-1), distanceBits)
		w.put(uint64(length-shortestCopy), lengthBits)
		return length
	}

	switch short := strings.IndexByte(shortCodes, text[0]); {
	case short >= 0:
		w.put(uint64(short), 1+4)
	case text[0] >= 'a' && text[0] <= 'z':
		w.put(0b10<<5|uint64(text[0]-'a'), 2+5)
	default:
		w.put(0b110<<8|uint64(text[0]), 3+8)
	}
	return 1
}

// longestCopy has the length 0 when the start of text is new.
func (w *textWriter) longestCopy(text string) (distance, length int) {
	window := w.history[max(0, len(w.history)-1<<distanceBits):]
	longest := min(len(text), shortestCopy+1<<lengthBits-1)

	for size := shortestCopy; size <= longest; size++ {
		at := bytes.Index(window, []byte(text[:size]))
		if at < 0 {
			break
		}
		window = window[at:]
		distance, length = len(window), size
	}
	return distance, length
}

type textReader struct {
	bitReader
	history []byte
}

func (r *textReader) text() string {
	start := len(r.history)
	for more := true; more && !r.bad; {
		more = r.piece()
	}
	return string(r.history[start:])
}

// piece adds to the history, unless the text has ended.
func (r *textReader) piece() (more bool) {
	ones := 0
	for ones < 3 && r.flag() {
		ones++
	}

	switch ones {
	case 0:
		code := r.take(4)
		if code == endOfText {
			return false
		}
		r.history = append(r.history, shortCodes[code])
	case 1:
		r.letterOrWord(r.take(5))
	case 2:
		r.history = append(r.history, byte(r.take(8)))
	default:
		r.copyEarlier()
	}
	return true
}

func (r *textReader) letterOrWord(code uint64) {
	if code < letters {
		r.history = append(r.history, 'a'+byte(code))
	} else {
		r.history = append(r.history, words[code-letters]...)
	}
}

func (r *textReader) copyEarlier() {
	start := len(r.history) - 1 - int(r.take(distanceBits))
	end := start + shortestCopy + int(r.take(lengthBits))
	if start < 0 || end > len(r.history) {
		r.bad = true
		return
	}
	r.history = append(r.history, r.history[start:end]...)
}
