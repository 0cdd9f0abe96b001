package features_test

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"log/slog"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/esl/features"
	"pbxmate/internal/conf"
	"pbxmate/test/rig"
	"pbxmate/test/rig/relay"
)

var (
	storedState = regexp.MustCompile(`v1\.[\w-]{20,}`)
	clockTimes  = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z|\d{8}T\d{9}Z`)
)

// withoutTimes decodes the stored state in a text, and blanks the times of day.
func withoutTimes(text string) string {
	text = storedState.ReplaceAllStringFunc(text, func(encoded string) string {
		open, _ := base64.RawURLEncoding.DecodeString(encoded[3:])
		return string(open)
	})
	return clockTimes.ReplaceAllString(text, "TIME")
}

func asJSON[T any](t testing.TB, value T) string {
	text, err := json.Marshal(value)
	rig.Must(t, err)
	return string(text)
}

func outcome[T any](t testing.TB, answer T, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	return asJSON(t, answer)
}

// fakeFreeSWITCH plays FreeSWITCH's side of a conversation.
type fakeFreeSWITCH struct {
	t        *testing.T
	mu       sync.Mutex
	expected []relay.Step // the commands still to come
	events   net.Conn
	// unrecorded is a command that may come any number of times.
	unrecorded string
}

func (fake *fakeFreeSWITCH) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	go func() {
		relay.WriteFrame(far, "auth/request", "")
		for reader := bufio.NewReader(far); ; {
			command, err := relay.ReadCommand(reader)
			if err != nil {
				return
			}
			kind := "command/reply"
			if strings.HasPrefix(command, "api ") {
				kind = "api/response"
			}
			relay.WriteFrame(far, kind, fake.reply(far, command))
		}
	}()
	return near, nil
}

func (fake *fakeFreeSWITCH) reply(socket net.Conn, command string) string {
	fake.mu.Lock()
	defer fake.mu.Unlock()
	if strings.HasPrefix(command, "event ") {
		fake.events = socket
	}
	if relay.IsHousekeeping(command) || command == fake.unrecorded {
		return "+OK"
	}
	// A timer and an event may come in either order, so the first like command is taken.
	at := slices.IndexFunc(fake.expected, func(s relay.Step) bool { return withoutTimes(s.Command) == withoutTimes(command) })
	if at < 0 {
		fake.t.Errorf("the daemon sent a command that it did not send to FreeSWITCH:\n%s", withoutTimes(command))
		return "-ERR"
	}
	reply := fake.expected[at].Reply
	fake.expected = slices.Delete(fake.expected, at, at+1)
	return reply
}

func callAPI[In, Out any](t *testing.T, do func(context.Context, In) (Out, error), request string) string {
	var in In
	rig.Must(t, json.Unmarshal([]byte(request), &in))
	answer, err := do(t.Context(), in)
	return outcome(t, answer, err)
}

// TestReplay needs no FreeSWITCH. Given the same events at the same times, the daemon must send the same commands.
func TestReplay(t *testing.T) {
	paths, _ := filepath.Glob("../*/testdata/Test*.json.gz") // those of test/fusionpbx too
	if len(paths) == 0 {
		t.Fatal("there are no conversations; record them with -record")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			c := relay.Read(t, path)
			synctest.Test(t, func(t *testing.T) { replay(t, c, "", slog.DiscardHandler) })
		})
	}
}

// replay lets the daemon send one unrecorded command any number of times.
func replay(t *testing.T, c relay.Conversation, unrecorded string, log slog.Handler) {
	var settings features.Settings
	rig.Must(t, conf.Decode("recorded.toml", []byte("[freeswitch]\npassword = \"any\"\n"+c.Tables), &settings))
	fake := &fakeFreeSWITCH{t: t, expected: slices.DeleteFunc(slices.Clone(c.Steps), func(s relay.Step) bool { return s.Command == "" })}
	fake.unrecorded = unrecorded
	service := features.New(settings, slog.New(log))
	service.Dial = fake.dial
	time.Sleep(time.Until(c.Steps[0].At))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = service.Run(ctx) })

	var answer string
	for _, s := range c.Steps {
		time.Sleep(time.Until(s.At))
		synctest.Wait()
		switch {
		case s.Event != "":
			relay.WriteFrame(fake.events, "text/event-json", s.Event)
		case s.Request != "" && s.Path == "/v1/parking/park":
			answer = callAPI(t, service.Park, s.Request)
		case s.Request != "" && s.Path == "/v1/recording/mask":
			answer = callAPI(t, service.Mask, s.Request)
		case s.Request != "":
			answer = callAPI(t, service.Unmask, s.Request)
		case s.Answer != "" && withoutTimes(answer) != withoutTimes(s.Answer):
			t.Errorf("%s answered %s, want %s", s.Path, answer, s.Answer)
		}
	}
	synctest.Wait()
	stop()
	running.Wait()
	for _, s := range fake.expected {
		t.Errorf("the daemon did not send:\n%s", withoutTimes(s.Command))
	}
}
