// Package receiver is a web server that takes webhooks, and verifies each with the Standard Webhooks library.
package receiver

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"pbxmate/agent/events"
	"pbxmate/test/rig"
)

// Secret signs the deliveries.
const Secret = "whsec_b25seSBmb3IgdGhlIHRlc3RzIG9mIHBieG1hdGU="

// Options may all be left out.
type Options struct {
	// Answer chooses the status, and may wait. An event counts as received when that is 200.
	Answer func(http.ResponseWriter, events.Event) int
	// OnlyCount keeps no events, and leaves WholeCalls.
	OnlyCount bool
	TLS       bool
}

// Receiver is a running server.
type Receiver struct {
	*httptest.Server
	t        testing.TB
	options  Options
	verifier *standardwebhooks.Webhook

	mu         sync.Mutex
	received   []events.Event
	progress   map[string]int // of each call through wholeCall
	wholeCalls int
}

var wholeCall = []events.Type{events.CallRinging, events.CallAnswered, events.CallEnded}

// Start serves until the test ends.
func Start(t testing.TB, options Options) *Receiver {
	verifier, err := standardwebhooks.NewWebhook(Secret)
	rig.Must(t, err)

	r := &Receiver{t: t, options: options, verifier: verifier, progress: map[string]int{}}
	r.Server = httptest.NewUnstartedServer(http.HandlerFunc(r.serve))
	if options.TLS {
		r.StartTLS()
	} else {
		r.Start()
	}
	t.Cleanup(r.Close)
	return r
}

// Table is its [[webhook]], to which further keys may be added.
func (r *Receiver) Table() string {
	return fmt.Sprintf("\n[[webhook]]\nurl = %q\nsecret = %q\n", r.URL+"/pbx?key=private", Secret)
}

func (r *Receiver) serve(w http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return // the sender was stopped
	}
	if err := r.verifier.Verify(body, request.Header); err != nil {
		r.t.Errorf("%v: %s", err, body)
	}
	var e events.Event
	if err := json.Unmarshal(body, &e); err != nil || e.ID.String() != request.Header.Get("webhook-id") {
		r.t.Errorf("the body is not the event %s: %v: %s", request.Header.Get("webhook-id"), err, body)
	}

	status := http.StatusOK
	if r.options.Answer != nil {
		status = r.options.Answer(w, e)
	}
	if status == http.StatusOK {
		r.note(e)
	}
	w.WriteHeader(status)
}

func (r *Receiver) note(e events.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()

	if !r.options.OnlyCount {
		r.received = append(r.received, e)
	}
	if e.Type == wholeCall[r.progress[e.Data.Call]] {
		r.progress[e.Data.Call]++
	}
	if r.progress[e.Data.Call] == len(wholeCall) {
		delete(r.progress, e.Data.Call)
		r.wholeCalls++
	}
}

// WholeCalls counts the calls that were heard to ring, be answered and end, in that order.
func (r *Receiver) WholeCalls() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.wholeCalls
}

// Events lists what was received, in order.
func (r *Receiver) Events() []events.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.received)
}

// Of lists the received events of a type.
func (r *Receiver) Of(kind events.Type) []events.Event {
	return slices.DeleteFunc(r.Events(), func(e events.Event) bool { return e.Type != kind })
}

// Await waits for so many events of a type, and returns the last of them.
func (r *Receiver) Await(t testing.TB, count int, kind events.Type) events.Event {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(count, " of ", kind, " have come"), func() bool { return len(r.Of(kind)) >= count })
	return r.Of(kind)[count-1]
}
