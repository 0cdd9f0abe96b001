package proxy_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// brokenResolver panics over the first gateway, and knows the others.
type brokenResolver struct{ working proxy.Resolver }

func (r brokenResolver) Cached(uri sip.URI) ([]sip.Endpoint, bool) {
	if uri.Host == "198.51.100.1" {
		return nil, false
	}
	return r.working.Cached(uri)
}

func (brokenResolver) Resolve(context.Context, sip.URI) ([]sip.Endpoint, error) { panic("planted") }

func (w *world) breakResolver() {
	w.replace = func(parts *proxy.Parts) { parts.Resolver = brokenResolver{parts.Resolver} }
	w.restart()
}

func TestPanicInDNSFailsOver(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		w.breakResolver()
		w.pbx.dial("1")
		w.backup.expect("1 INVITE")
		w.contains(w.log.String(), "panic=planted")
	})
}

func TestPanicInDNSFailsACallWithNoOtherGateway(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.breakResolver()
		w.pbx.dial("1")
		w.pbx.expect("503 to 1 INVITE")
		w.wantCalls(0)
	})
}

// brokenStore panics over its first call, and admits the later ones.
type brokenStore struct{ asked int }

func (s *brokenStore) Admit(uint64, []limit.Scope) (*limit.Refusal, bool) {
	s.asked++
	if s.asked == 1 {
		panic("planted")
	}
	return nil, true
}

func (*brokenStore) Count(uint64, []limit.Scope) {}

func (*brokenStore) Release(uint64, limit.Scope) {}

func TestPanicInTheSharedStoreFailsOneCall(t *testing.T) {
	simulate(t, oneGateway+"max_calls = 1\n", func(w *world) {
		w.parts.Limiter.Share(new(brokenStore))
		w.pbx.dial("1")
		w.pbx.expect("500 to 1 INVITE")
		w.carrier.expect()
		w.wantCalls(0)

		w.callOut()
		w.wantCalls(1)
	})
}

type brokenWriter struct{}

func (brokenWriter) Write([]byte) (int, error) { panic("planted") }

func TestPanicInALookupFailsAllButEmergencyCalls(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()

	// The lookup fails at once, since its context has ended, and the report of that panics.
	simulate(t, twoTrunks, func(w *world) {
		var s ruleSettings
		text := `rule = [{on = "outbound", lookup = {url = "` + server.URL + `/$rU"}}]`
		w.must(conf.Decode("rules.toml", []byte(text), &s))

		ended, end := context.WithCancel(w.t.Context())
		end()
		set, err := rules.New(ended, &s.Settings, rules.Services{Log: slog.New(slog.NewTextHandler(brokenWriter{}, nil))})
		w.must(err)
		w.proxy.Rules.Store(set)

		w.pbx.dial("1555")
		w.pbx.expect("500 to 1 INVITE")
		w.carrier.expect()
		w.wantCalls(0)

		w.pbx.dial("911")
		w.carrier.expect("1 INVITE")
	})
}

func TestPanicInOnEndStillAnswersTheCaller(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.proxy.OnEnd = func(*proxy.CallRecord) { panic("planted") }
		w.pbx.dial("1")
		w.carrier.reply(w.carrier.expect("1 INVITE"), sip.StatusBusyHere)
		w.pbx.expect("486 to 1 INVITE")
		w.wantCalls(0)
	})
}

// brokenWire panics when it is asked the way to one host.
type brokenWire struct {
	*world
	host string
}

func (b brokenWire) Route(to sip.Endpoint, socket netip.AddrPort) (transport.Flow, error) {
	if to.Addr.Addr().String() == b.host {
		panic("planted")
	}
	return b.world.Route(to, socket)
}

func TestPanicOnTheLoopStillAnswersTheRequest(t *testing.T) {
	for name, play := range map[string]func(w *world){
		"a new call": func(w *world) {
			w.parts.Layer.Wire = brokenWire{w, "198.51.100.1"}
			w.pbx.dial("1")
		},
		"a response": func(w *world) {
			w.parts.Layer.Wire = brokenWire{w, "198.51.100.2"}
			w.pbx.dial("1")
			w.carrier.reply(w.carrier.expect("1 INVITE"), 503)
		},
		"a timer": func(w *world) {
			w.parts.Layer.Wire = brokenWire{w, "198.51.100.2"}
			w.pbx.dial("1")
			time.Sleep(10 * time.Second)
		},
		"an answer": func(w *world) {
			w.pbx.dial("1")
			w.parts.Layer.Wire = brokenWire{w, "192.0.2.20"}
			w.carrier.reply(w.carrier.expect("1 INVITE"), 200)
		},
		"a request in a call": func(w *world) {
			pbx, _ := w.callOut()
			w.parts.Layer.Wire = brokenWire{w, "198.51.100.1"}
			pbx.do(2, sip.BYE)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, twoGateways, func(w *world) {
				play(w)
				if got := w.pbx.take(); len(got) == 0 || got[0].Status != sip.StatusServerInternalError {
					t.Fatalf("the PBX got %v", got)
				}
				time.Sleep(13 * time.Hour)
				w.wantIdle()
				w.restart() // so that the planted error is not counted against the test
			})
		})
	}
}
