package transport

import (
	"bufio"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func TestStreamIsCutIntoItsMessagesHoweverItArrives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var messages []string
		for _, body := range rapid.SliceOf(rapid.StringOf(rapid.RuneFrom([]rune("l: 5\r\n")))).Draw(t, "bodies") {
			name := rapid.SampledFrom([]string{"l", "content-length ", "Content-Length"}).Draw(t, "name")
			long := strings.Repeat("x", rapid.IntRange(0, 5000).Draw(t, "long"))
			messages = append(messages, fmt.Sprintf("INFO sip:a SIP/2.0\r\nX: %s\r\n%s: %d\r\n\r\n%s", long, name, len(body), body))
		}
		reader := bufio.NewReader(iotest.HalfReader(strings.NewReader(strings.Join(messages, ""))))
		for _, want := range messages {
			got, err := readMessage(reader, largestDatagram)
			if err != nil || got != want {
				t.Fatalf("got %q, %v", got, err)
			}
		}
	})
}

func FuzzReadMessage(f *testing.F) {
	f.Add("INFO sip:a SIP/2.0\r\nl: 2\r\n\r\nabc")
	f.Fuzz(func(t *testing.T, stream string) {
		const limit = 100
		got, err := readMessage(bufio.NewReader(strings.NewReader(stream)), limit)
		if !strings.HasPrefix(stream, got) || err == nil && len(got) > limit {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
