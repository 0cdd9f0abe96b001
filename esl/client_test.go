package esl

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// fakeSwitch speaks the event socket protocol. `api slow` answers after a minute, and `api echo X` with X.
type fakeSwitch struct {
	mu       sync.Mutex
	down     bool
	channels []string
	sockets  []net.Conn
	events   net.Conn
	serving  sync.WaitGroup
}

func channelEvent(name, uuid string, sequence int) Event {
	return Event{"Event-Name": name, "Unique-ID": uuid, "Channel-Name": "sofia/external/" + uuid, "Event-Sequence": strconv.Itoa(sequence)}
}

func send(socket net.Conn, kind, body string) {
	fmt.Fprintf(socket, "Content-Type: %s\nContent-Length: %d\n\n%s", kind, len(body), body)
}

func asJSON(e Event) string {
	text, _ := json.Marshal(e)
	return string(text)
}

func (f *fakeSwitch) dial(context.Context, string, string) (net.Conn, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.down {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	f.sockets = append(f.sockets, far)
	f.serving.Go(func() {
		send(far, "auth/request", "")
		for lines := bufio.NewScanner(far); lines.Scan(); {
			if line := lines.Text(); line != "" {
				f.answer(far, line)
			}
		}
	})
	return trippedConn{near}, nil
}

// trippedConn panics when the word "tripwire" is written to it or read from it.
type trippedConn struct{ net.Conn }

func (c trippedConn) Write(data []byte) (int, error) {
	trip(data)
	return c.Conn.Write(data)
}

func (c trippedConn) Read(data []byte) (int, error) {
	n, err := c.Conn.Read(data)
	trip(data[:n])
	return n, err
}

func trip(data []byte) {
	if strings.Contains(string(data), "tripwire") {
		panic("planted")
	}
}

func (f *fakeSwitch) answer(socket net.Conn, line string) {
	if line == "api slow" {
		time.Sleep(time.Minute)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	switch words := strings.Fields(line); {
	case line == "auth wrong":
		fmt.Fprint(socket, "Content-Type: command/reply\nReply-Text: -ERR invalid\n\n")
	case words[0] != "api":
		if words[0] == "event" {
			f.events = socket
		}
		fmt.Fprint(socket, "Content-Type: command/reply\nReply-Text: +OK\n\n")
	case words[1] == "show":
		send(socket, "api/response", `{"rows":[{"uuid":"`+strings.Join(f.channels, `"},{"uuid":"`)+`"}]}`)
	case words[1] == "uuid_dump":
		send(socket, "api/response", asJSON(channelEvent("CHANNEL_DATA", words[2], 0)))
	default:
		send(socket, "api/response", words[len(words)-1])
	}
}

func (f *fakeSwitch) restart(down bool, channels ...string) {
	f.mu.Lock()
	f.down, f.channels = down, channels
	for _, socket := range f.sockets {
		_ = socket.Close()
	}
	f.mu.Unlock()
	time.Sleep(time.Second)
}

type featureFunc func(Event, *Leg)

func (f featureFunc) Handle(e Event, leg *Leg) { f(e, leg) }

func withClient(t *testing.T, settings Settings, feature featureFunc, test func(*testing.T, *fakeSwitch, *Client)) {
	withFeatures(t, settings, func(*Switch) []Feature { return []Feature{feature} }, test)
}

func withFeatures(t *testing.T, settings Settings, attach func(*Switch) []Feature, test func(*testing.T, *fakeSwitch, *Client)) {
	synctest.Test(t, func(t *testing.T) {
		fake := new(fakeSwitch)
		client := NewClient(settings, slog.New(slog.DiscardHandler), attach)
		client.Dial = fake.dial
		ctx, stop := context.WithCancel(t.Context())
		defer fake.serving.Wait()
		defer stop()
		go func() { _ = client.Run(ctx) }()
		synctest.Wait()
		test(t, fake, client)
	})
}

func ignore(Event, *Leg) {}

var anyPassword = Settings{Password: "right"}

func api(t *testing.T, c *Client, command string) (string, error) {
	return Do(t.Context(), c, func(s *Switch) (string, error) { return s.API(command) })
}

func TestALateReplyReachesNobodyElse(t *testing.T) {
	withClient(t, anyPassword, ignore, func(t *testing.T, _ *fakeSwitch, c *Client) {
		_, err := api(t, c, "slow")
		if !errors.Is(err, Unavailable) {
			t.Fatalf("got %v", err)
		}
		for i := range 70 {
			time.Sleep(time.Second)
			got, err := api(t, c, fmt.Sprint("echo ", i))
			if got != strconv.Itoa(i) {
				t.Fatalf("command %d got %q, %v", i, got, err)
			}
		}
	})
}

func TestEventsKeepTheirOrderBehindASlowFeature(t *testing.T) {
	var got, want []string
	slow := func(e Event, _ *Leg) {
		time.Sleep(time.Millisecond)
		got = append(got, e["Event-Sequence"])
	}
	withClient(t, anyPassword, slow, func(t *testing.T, fake *fakeSwitch, _ *Client) {
		for i := range 3 * eventsBacklog {
			send(fake.events, "text/event-json", asJSON(channelEvent("CHANNEL_HOLD", "a", i)))
			want = append(want, strconv.Itoa(i))
		}
		time.Sleep(time.Minute)
	})
	if !slices.Equal(got, want) {
		t.Errorf("got %d events, of %d, or in another order", len(got), len(want))
	}
}

func TestTheViewIsRebuiltAfterAReconnect(t *testing.T) {
	withClient(t, anyPassword, ignore, func(t *testing.T, fake *fakeSwitch, c *Client) {
		send(fake.events, "text/event-json", asJSON(channelEvent("CHANNEL_CREATE", "gone", 1)))
		fake.restart(true)
		_, err := api(t, c, "echo x")
		if !errors.Is(err, Unavailable) || c.Status().Connected || c.Status().Error != "connection refused" {
			t.Errorf("while it is down: %v, %+v", err, c.Status())
		}
		fake.restart(false, "b", "c")
		fake.mu.Lock()
		fake.channels = append(fake.channels, "listed-late")
		fake.mu.Unlock()
		time.Sleep(secondLook)
		uuids, err := Do(t.Context(), c, func(s *Switch) (uuids []string, _ error) {
			for _, leg := range s.Legs() {
				uuids = append(uuids, leg.UUID)
			}
			return uuids, nil
		})
		if !slices.Equal(uuids, []string{"b", "c", "listed-late"}) || c.Status().Connects != 2 {
			t.Errorf("got %q, %v, %+v", uuids, err, c.Status())
		}
	})
}

func TestAWrongPasswordIsNamedAndCanBeReloaded(t *testing.T) {
	withClient(t, Settings{Password: "wrong"}, ignore, func(t *testing.T, _ *fakeSwitch, c *Client) {
		if status := c.Status(); !strings.Contains(status.Error, "refused the password") || strings.Contains(status.Error, "wrong") {
			t.Errorf("got %+v", status)
		}
		c.Reconnect(anyPassword)
		time.Sleep(time.Second)
		if !c.Status().Connected {
			t.Errorf("got %+v", c.Status())
		}
	})
}

func TestACommandIsNeverTwo(t *testing.T) {
	withClient(t, anyPassword, ignore, func(t *testing.T, _ *fakeSwitch, c *Client) {
		for _, command := range []string{"echo a\n\napi echo b", "echo a\rb", "echo Reload MOD_event_socket"} {
			got, err := api(t, c, command)
			if err == nil {
				t.Errorf("%q was sent, and answered with %q", command, got)
			}
		}
		if c.Status().Connects != 1 || !c.Status().Connected {
			t.Errorf("the connection did not last: %+v", c.Status())
		}
	})
}

func FuzzFrame(f *testing.F) {
	f.Add("Content-Type: text/event-json\nContent-Length: 15\n\n{\"a\":[\"b\",\"c\"]}")
	f.Add("Content-Length: -1\n\n")
	f.Add("SSH-2.0\r\n")
	f.Fuzz(func(t *testing.T, input string) {
		frame, err := readFrame(bufio.NewReader(strings.NewReader(input)))
		if err != nil {
			return
		}
		if !strings.Contains(input, string(frame.body)) {
			t.Errorf("the body %q is not in the input", frame.body)
		}
		if event, err := ParseEvent(frame.body); err == nil {
			new(View).apply(event)
		}
	})
}
