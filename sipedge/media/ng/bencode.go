package ng

import (
	"iter"
	"strconv"
	"strings"
)

// maxDepth bounds the work on a hostile reply. rtpengine's deepest has about ten levels.
const maxDepth = 32

// Value is bencoded text, which is read where it lies. One that is missing or malformed reads as empty.
type Value string

// Text is the content of a string.
func (v Value) Text() string {
	if v == "" || !isDigit(v[0]) {
		return ""
	}
	_, text, _ := strings.Cut(string(v), ":")
	return text
}

// Int is the content of an integer.
func (v Value) Int() int64 {
	if len(v) < len("i0e") || v[0] != 'i' {
		return 0
	}
	number, _ := strconv.ParseInt(string(v[1:len(v)-1]), 10, 64)
	return number
}

// Items yields the elements of a list.
func (v Value) Items() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if v == "" || v[0] != 'l' {
			return
		}
		for item, rest := v[1:].cut(); item != "" && yield(item); {
			item, rest = rest.cut()
		}
	}
}

// Get is the value of a dictionary's key.
func (v Value) Get(key string) Value {
	if v == "" || v[0] != 'd' {
		return ""
	}

	for rest := v[1:]; rest != ""; {
		var name, value Value
		name, rest = rest.cut()
		value, rest = rest.cut()
		if name.Text() == key {
			return value
		}
	}
	return ""
}

// cut takes the first value off. Both results are empty if there is no whole one.
func (v Value) cut() (first, rest Value) {
	for at, depth := 0, 0; at < len(v) && depth <= maxDepth; {
		switch c := v[at]; {
		case c == 'd' || c == 'l':
			depth++
			at++
		case c == 'e' && depth > 0:
			depth--
			at++
		default:
			size := scalarSize(string(v[at:]))
			if size == 0 {
				return "", ""
			}
			at += size
		}

		if depth == 0 {
			return v[:at], v[at:]
		}
	}
	return "", ""
}

// scalarSize measures the integer or string that text starts with. It is 0 if there is none.
func scalarSize(text string) int {
	if text[0] == 'i' {
		return strings.IndexByte(text, 'e') + 1
	}

	length, at := 0, 0
	for ; at < len(text) && isDigit(text[at]) && length <= len(text); at++ {
		length = 10*length + int(text[at]-'0')
	}
	if at == 0 || at+length >= len(text) || text[at] != ':' {
		return 0
	}
	return at + 1 + length
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// Command is a request: a cookie's room, and a dictionary that is still open. rtpengine takes its keys in any order.
type Command struct {
	text []byte
}

// NewCommand starts a request, with room for about size more bytes.
func NewCommand(name string, size int) *Command {
	c := &Command{text: make([]byte, cookieSize, cookieSize+32+size)}
	c.text = append(c.text, " d"...)
	c.Text("command", name)
	return c
}

// Text adds a string.
func (c *Command) Text(key, value string) { c.text = appendText(appendText(c.text, key), value) }

// Int adds an integer.
func (c *Command) Int(key string, value int) {
	c.text = append(appendText(c.text, key), 'i')
	c.text = append(strconv.AppendInt(c.text, int64(value), 10), 'e')
}

// List adds a list of strings.
func (c *Command) List(key string, values ...string) {
	c.text = append(appendText(c.text, key), 'l')
	for _, value := range values {
		c.text = appendText(c.text, value)
	}
	c.text = append(c.text, 'e')
}

func appendText(out []byte, text string) []byte {
	out = strconv.AppendInt(out, int64(len(text)), 10)
	return append(append(out, ':'), text...)
}
