package ng

import (
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestWhatIsWrittenReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, number := rapid.String().Draw(t, "text"), rapid.Int().Draw(t, "number")
		list := rapid.SliceOf(rapid.String()).Draw(t, "list")
		command := NewCommand("offer", 0)
		command.List("list", list...)
		command.Int("number", number)
		command.Text("text", text)
		v := Value(append(command.text[cookieSize+1:], 'e'))

		var items []string
		for item := range v.Get("list").Items() {
			items = append(items, item.Text())
		}
		if v.Get("text").Text() != text || v.Get("number").Int() != int64(number) || !slices.Equal(items, list) || v.Get("other") != "" {
			t.Fatalf("%q reads back wrong", v)
		}
	})
}

func FuzzValue(f *testing.F) {
	for _, seed := range []string{"d1:ali1e0:d1:a1:beee", "d1:a99999999999999999999:x", "d1:ai", "d1:a", "de", "d1:a" + strings.Repeat("l", 99)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value := Value(text).Get("a")
		for _, part := range append(slices.Collect(value.Items()), value) {
			part.Int()
			if !strings.Contains(text, part.Text()) {
				t.Fatalf("%q is not in %q", part, text)
			}
		}
	})
}

func TestARequestIsRepeatedWithItsCookie(t *testing.T) {
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	client := NewClient("udp", server.LocalAddr().String(), slog.New(slog.DiscardHandler))
	if err := client.Dial(t.Context()); err != nil {
		t.Fatal(err)
	}

	results := make(chan error, 10)
	send := func(wait Wait) { client.Send(NewCommand("ping", 0), wait, func(_ Value, err error) { results <- err }) }
	expect := func(want error) {
		t.Helper()
		if got := <-results; !errors.Is(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}

	send(Wait{Timeout: time.Minute})
	first, second := make([]byte, 100), make([]byte, 100)
	_, _, _ = server.ReadFrom(first)
	_, from, _ := server.ReadFrom(second)
	if !slices.Equal(first, second) {
		t.Fatalf("%q was repeated as %q", first, second)
	}

	refusal := string(first[:cookieSize]) + " d6:result5:error12:error-reason4:fulle"
	for _, reply := range []string{"", "junk", refusal[:cookieSize+1], "0123456789abcdef d6:result2:oke", refusal, refusal} {
		_, _ = server.WriteTo([]byte(reply), from)
	}
	expect(RejectedError("full"))

	send(Wait{Timeout: time.Millisecond})
	expect(ErrTimeout)

	_ = server.Close()
	send(Wait{Timeout: time.Minute})
	send(Wait{Timeout: time.Minute, UntilRefused: true})
	expect(ErrRefused)
	client.Close()
	expect(ErrClosed)
}
