package sip

import (
	"errors"
	"strconv"
	"strings"
)

// ErrVersion marks a request of another SIP version.
var ErrVersion = errors.New("unsupported SIP version")

var errNotSIP = errors.New("not a SIP message")

// Parse reads one whole message and checks the headers that every message needs.
// With an error it still returns what it read, if that was SIP, so that a request can get 400.
func Parse(text string) (*Message, error) {
	line, rest := cutLine(strings.TrimLeft(text, "\r\n"))
	m := &Message{Headers: make([]Header, 0, 14)}
	startErr := m.parseStartLine(line)
	if errors.Is(startErr, errNotSIP) {
		return nil, startErr
	}

	body, err := m.parseHeaders(rest)
	m.Body = body
	if startErr != nil {
		return m, startErr
	}
	if err != nil {
		return m, err
	}
	return m, m.check()
}

func cutLine(text string) (line, rest string) {
	line, rest, _ = strings.Cut(text, "\n")
	return strings.TrimSuffix(line, "\r"), rest
}

func (m *Message) parseStartLine(line string) error {
	first, rest, _ := strings.Cut(line, " ")
	if strings.EqualFold(first, "SIP/2.0") {
		code, reason, _ := strings.Cut(rest, " ")
		status, err := strconv.Atoi(code)
		if err != nil || len(code) != 3 || ClassOf(status) < Provisional || ClassOf(status) > GlobalFailure {
			return errNotSIP
		}
		m.Status, m.Reason = status, reason
		return nil
	}

	end := strings.LastIndexByte(rest, ' ')
	if end < 0 || !IsToken(first) || !hasPrefixFold(rest[end+1:], "SIP/") {
		return errNotSIP
	}

	m.Method, m.URI = first, rest[:end]
	if rest[end+1+len("SIP/"):] != "2.0" {
		return ErrVersion
	}
	if _, err := ParseURI(m.URI); err != nil {
		return errors.New("bad request URI")
	}
	return nil
}

// parseHeaders reads on past a bad line, because the headers that a 400 needs may follow it.
func (m *Message) parseHeaders(text string) (body string, err error) {
	for text != "" {
		var line string
		line, text = cutLine(text)
		if line == "" {
			return text, err
		}
		if text != "" && isSpace(text[0]) {
			line, text = unfold(line, text)
		}

		colon := strings.IndexByte(line, ':')
		if colon < 0 || !IsToken(trimRight(line[:colon])) || strings.IndexByte(line, '\r') >= 0 {
			err = errors.New("bad header line")
			continue
		}

		value := trimLeft(line[colon+1:])
		m.appendParsed(Header{
			Kind:   KindOf(trimRight(line[:colon])),
			prefix: line[:len(line)-len(value)],
			value:  trimRight(value),
		})
	}
	return "", errors.New("no empty line after the headers")
}

// appendParsed gives each value of a Via, Route or Record-Route a header of its own (RFC 3261 section 7.3.1).
func (m *Message) appendParsed(h Header) {
	if h.Kind != Via && h.Kind != Route && h.Kind != RecordRoute {
		m.Headers = append(m.Headers, h)
		return
	}

	for more := h.value; more != ""; {
		h.value, more = CutList(more)
		m.Headers = append(m.Headers, h)
	}
}

func unfold(line, text string) (joined, rest string) {
	parts := []string{trimRight(line)}
	for text != "" && isSpace(text[0]) {
		line, text = cutLine(text)
		parts = append(parts, trim(line))
	}
	return strings.Join(parts, " "), text
}

// BodyLength finds Content-Length in the head of a message on a stream. Without one it is 0.
func BodyLength(head string) (length int, ok bool) {
	var m Message
	_, head = cutLine(head)
	_, _ = m.parseHeaders(head) // Parse reports a bad line
	if m.Index(ContentLength) < 0 {
		return 0, true
	}
	parsed, err := strconv.ParseUint(m.Get(ContentLength), 10, 31)
	return int(parsed), err == nil
}
