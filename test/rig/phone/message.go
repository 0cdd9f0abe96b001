package phone

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/textproto"
	"regexp"
	"strconv"
	"strings"
)

// Message is a SIP message as it arrived.
type Message struct {
	Method string // of a request
	URI    string
	Status int // of a response
	Body   string
	header textproto.MIMEHeader
}

var compactNames = map[string]string{"V": "Via", "F": "From", "T": "To", "I": "Call-Id", "M": "Contact", "O": "Event"}

func parse(data []byte) (*Message, error) {
	reader := textproto.NewReader(bufio.NewReader(bytes.NewReader(data)))
	line, _ := reader.ReadLine()
	words := strings.Fields(line)
	header, err := reader.ReadMIMEHeader()
	if err != nil || len(words) < 2 {
		return nil, fmt.Errorf("not SIP: %q", line)
	}
	for short, long := range compactNames {
		header[long] = append(header[long], header[short]...)
	}
	body, _ := io.ReadAll(reader.R)
	m := &Message{header: header, Body: string(body)}
	if words[0] == "SIP/2.0" {
		m.Status, err = strconv.Atoi(words[1])
	} else {
		m.Method, m.URI = words[0], words[1]
	}
	return m, err
}

// Header is the first value of a header.
func (m *Message) Header(name string) string { return m.header.Get(name) }

// transaction is the same for a request, its retransmissions and its responses.
func (m *Message) transaction() string { return m.Header("Call-ID") + " " + m.Header("CSeq") }

// Party is a name and a number, as a display shows them.
type Party struct{ Name, Number string }

var (
	partyPattern = regexp.MustCompile(`^\s*(?:"((?:[^"\\]|\\.)*)"|([^<"]*?))\s*<(?:sips?|tel):([^@>;]*)`)
	uriPattern   = regexp.MustCompile(`<([^<>]*)>[^<>]*$`)
	quotedPair   = regexp.MustCompile(`\\(.)`)
)

func partyOf(address string) Party {
	match := partyPattern.FindStringSubmatch(address)
	if match == nil {
		return Party{}
	}
	return Party{quotedPair.ReplaceAllString(match[1], "$1") + match[2], match[3]}
}

func uriOf(address string) string {
	if match := uriPattern.FindStringSubmatch(address); match != nil {
		return match[1]
	}
	return address
}

func tagOf(address string) string {
	_, tag, _ := strings.Cut(address, ";tag=")
	tag, _, _ = strings.Cut(tag, ";")
	return tag
}

func format(firstLine string, headers []string, body string) []byte {
	if body != "" {
		headers = append(headers, "Content-Type: application/sdp")
	}
	return fmt.Appendf(nil, "%s\r\n%s\r\nContent-Length: %d\r\n\r\n%s", firstLine, strings.Join(headers, "\r\n"), len(body), body)
}
