package register

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

const ownContact = "sip:acct@10.0.0.5:5070"

func expectState(t *testing.T, r *Client, state State, reason string) Status {
	t.Helper()
	status, _ := r.Status("acme")
	if status.State != state || !strings.Contains(status.Reason, reason) {
		t.Errorf("status %+v, want %q with %q", status, state, reason)
	}
	return status
}

func expectNone(t *testing.T, requests []sent) {
	t.Helper()
	if len(requests) > 0 {
		t.Errorf("%d requests, want none; the first:\n%s", len(requests), requests[0].Message)
	}
}

func twoGateways(t *trunk.Trunk) {
	t.Addresses = append(t.Addresses, sip.URI{Scheme: "sip", Host: "10.1.0.2"})
}

func TestExpiry(t *testing.T) {
	for _, grant := range []int{2, 60, 600} {
		scenario(t, fmt.Sprint("asked and granted are kept apart, granted ", grant), func(t *testing.T, c *carrier) {
			c.grant = grant
			r, _ := c.start(acme(t))
			requests := c.during(20 * time.Duration(grant) * time.Second)
			firstCSeq, _ := requests[0].CSeq()
			for i, request := range requests {
				cseq, _ := request.CSeq()
				if request.Header("Expires") != "600" || request.Get(sip.CallID) != requests[0].Get(sip.CallID) || cseq != firstCSeq+uint32(i) {
					t.Fatalf("request %d:\n%s", i, request.Message)
				}
			}
			if n := len(accepted(requests)); n < 21 || n > 41 || c.lapses > 0 {
				t.Errorf("%d registrations and %d lapses in 20 periods", n, c.lapses)
			}
			if status := expectState(t, r, Registered, ""); status.Granted != grant || status.Contact != ownContact {
				t.Errorf("status %+v", status)
			}
		})
	}
	scenario(t, "Min-Expires is adopted and remembered", func(t *testing.T, c *carrier) {
		refusals := 0
		c.answer = func(s sent) *sip.Message {
			if s.Header("Proxy-Authorization") == "" || s.Header("Expires") == "1800" {
				return nil
			}
			refusals++
			return s.reply(sip.StatusIntervalTooBrief, "Min-Expires", "1800")
		}
		r, _ := c.start(acme(t))
		n := len(accepted(c.during(2 * time.Hour)))
		if n < 4 || refusals != 1 {
			t.Errorf("%d registrations, %d refusals", n, refusals)
		}
		expectState(t, r, Registered, "")
	})
	scenario(t, "a useless 423 does not loop", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message { return s.reply(sip.StatusIntervalTooBrief, "Min-Expires", "600") }
		r, _ := c.start(acme(t))
		n := len(c.during(time.Second))
		if n != 1 {
			t.Errorf("%d requests", n)
		}
		expectState(t, r, Failed, "423")
	})
	scenario(t, "a grant of nothing is a failure", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message { return s.reply(sip.StatusOK, "Expires", "0") }
		r, _ := c.start(acme(t))
		c.during(time.Second)
		expectState(t, r, Failed, "for 0 seconds")
	})
}

func TestFailure(t *testing.T) {
	scenario(t, "backoff doubles, with jitter, up to register_retry", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message { return s.reply(sip.StatusServerInternalError, "", "") }
		r, _ := c.start(acme(t))
		requests, waits := c.during(time.Hour), map[time.Duration]bool{}
		for i := 1; i < len(requests); i++ {
			wait, most := requests[i].at.Sub(requests[i-1].at)-30*time.Millisecond, min(time.Second<<min(i, 10), 2*time.Minute)
			waits[wait] = true
			if wait > most || wait < most/2 {
				t.Errorf("wait %d is %v, want half to all of %v", i, wait, most)
			}
		}
		if len(waits) < 30 {
			t.Errorf("only %d different waits", len(waits))
		}
		expectState(t, r, Failed, "udp:10.1.0.1:5060 answered 500 Reason")
		c.change(func() { c.answer = nil })
		c.during(121 * time.Second)
		if status := expectState(t, r, Registered, ""); status.Reason != "" || status.Failures != 0 {
			t.Errorf("status %+v", status)
		}
	})
	scenario(t, "Retry-After is respected, through a reload", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message {
			return s.reply(sip.StatusServiceUnavailable, "Retry-After", "900 (maintenance);duration=60")
		}
		r, _ := c.start(acme(t))
		c.during(time.Second)
		c.change(func() { c.answer = nil })
		r.Configure(acme(t))
		r.SetActive(true)
		expectNone(t, c.during(899*time.Second))
		c.during(92 * time.Second)
		c.expectBindings(ownContact)
	})
	scenario(t, "a wrong password is tried sparingly, and a new one at once", func(t *testing.T, c *carrier) {
		c.password = "new"
		r, _ := c.start(acme(t, twoGateways))
		n := len(c.during(29 * time.Second))
		if n != 3 {
			t.Errorf("%d requests", n)
		}
		if status := expectState(t, r, Failed, "credentials were rejected"); status.Code != sip.StatusProxyAuthenticationRequired {
			t.Errorf("status %+v", status)
		}
		r.Configure(acme(t, twoGateways, func(t *trunk.Trunk) { t.Password = "new" }))
		c.during(time.Second / 2)
		expectState(t, r, Registered, "")
	})
	scenario(t, "silence is named", func(t *testing.T, c *carrier) {
		c.answer = func(sent) *sip.Message { return silence }
		r, _ := c.start(acme(t))
		c.during(9 * time.Second)
		expectState(t, r, Failed, "no answer from udp:10.1.0.1:5060")
	})
	for name, answer := range map[string]func(sent) *sip.Message{
		"silence": func(sent) *sip.Message { return silence },
		"503":     func(s sent) *sip.Message { return s.reply(sip.StatusServiceUnavailable, "", "") },
	} {
		scenario(t, "the next server is tried after "+name+", and kept", func(t *testing.T, c *carrier) {
			c.answer = func(s sent) *sip.Message {
				if s.to == "10.1.0.1" {
					return answer(s)
				}
				return nil
			}
			r, _ := c.start(acme(t, twoGateways))
			c.during(5 * time.Second)
			expectState(t, r, Registered, "")
			if slices.ContainsFunc(c.during(time.Hour), func(s sent) bool { return s.to != "10.1.0.2" }) {
				t.Error("a refresh left the server that holds the binding")
			}
		})
	}
}

func TestNAT(t *testing.T) {
	scenario(t, "the address is learned, and followed when it moves", func(t *testing.T, c *carrier) {
		c.via = ";received=203.0.113.7;rport=40000"
		c.start(acme(t))
		c.during(time.Second)
		c.expectBindings("sip:acct@203.0.113.7:40000")
		n := len(accepted(c.during(10 * time.Minute)))
		if n != 1 {
			t.Errorf("a refresh took %d registrations", n)
		}
		c.change(func() { c.via = ";rport=40001;received=203.0.113.8" })
		c.during(10 * time.Minute)
		c.expectBindings("sip:acct@203.0.113.8:40001")
	})
	scenario(t, "contact_address is kept", func(t *testing.T, c *carrier) {
		c.via = ";received=203.0.113.7;rport=40000"
		c.start(acme(t, func(t *trunk.Trunk) { t.ContactAddress, t.ContactUser = "edge.example:5080", "a b" }))
		c.during(time.Second)
		c.expectBindings("sip:a%20b@edge.example:5080")
	})
	scenario(t, "a port that always changes does not loop", func(t *testing.T, c *carrier) {
		c.answer = func(sent) *sip.Message {
			c.via = sip.Params(fmt.Sprint(";received=203.0.113.7;rport=", 1000+len(c.requests)))
			return nil
		}
		c.start(acme(t))
		n := len(c.during(time.Minute))
		if n != 6 {
			t.Errorf("%d requests", n)
		}
	})
	scenario(t, "keepalives are shared, and a lost connection registers again", func(t *testing.T, c *carrier) {
		r, _ := c.start(append(acme(t), acme(t, func(t *trunk.Trunk) { t.Name, t.ContactUser = "b", "b" })...))
		c.during(101 * time.Second)
		c.change(func() {
			c.broken = true
			if c.pings != 4 {
				t.Errorf("%d keepalives in 100 s", c.pings)
			}
		})
		n := len(accepted(c.during(25 * time.Second)))
		if n != 2 {
			t.Errorf("%d trunks registered again", n)
		}
		r.Configure(acme(t, func(t *trunk.Trunk) { t.Keepalive = new(conf.Duration) }))
		c.during(time.Minute)
		c.change(func() { c.pings = 0 })
		c.during(time.Hour)
		if c.pings != 0 {
			t.Errorf("%d keepalives when they are off", c.pings)
		}
	})
}

func TestLifeCycle(t *testing.T) {
	scenario(t, "the initial delay", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t, func(t *trunk.Trunk) { t.RegisterDelay = conf.Duration(time.Minute) }))
		expectNone(t, c.during(59*time.Second))
		expectState(t, r, Registering, "")
		c.during(2 * time.Second)
		c.expectBindings(ownContact)
	})
	scenario(t, "only what changed registers again", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t))
		c.during(time.Second)
		r.Configure(acme(t, func(t *trunk.Trunk) { t.MaxCalls = 5 }))
		expectNone(t, c.during(time.Minute))
		r.Refresh("acme")
		n := len(accepted(c.during(time.Second)))
		if n != 1 {
			t.Errorf("Refresh made %d registrations", n)
		}
		r.Configure(acme(t, func(t *trunk.Trunk) { t.ContactUser = "other" }))
		c.during(time.Second)
		c.expectBindings("sip:other@10.0.0.5:5070")
	})
	for name, test := range map[string]struct {
		trunks []*trunk.Trunk
		state  State
	}{
		"removed":         {},
		"not registering": {trunks: acme(t, func(t *trunk.Trunk) { t.Register = false })},
		"disabled":        {acme(t, func(t *trunk.Trunk) { t.Disabled = true }), Disabled},
	} {
		for _, after := range []time.Duration{40 * time.Millisecond, time.Minute} {
			scenario(t, fmt.Sprint("a trunk unregisters when ", name, " after ", after), func(t *testing.T, c *carrier) {
				r, _ := c.start(acme(t))
				c.during(after)
				r.Configure(test.trunks)
				c.during(time.Second)
				c.expectBindings()
				expectState(t, r, test.state, "")
				expectNone(t, c.during(time.Hour))
				r.Configure(acme(t))
				c.during(time.Second)
				c.expectBindings(ownContact)
			})
		}
	}
	scenario(t, "unregistering gives up", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t))
		c.during(time.Second)
		c.change(func() { c.answer = func(sent) *sip.Message { return silence } })
		r.Configure(nil)
		n := len(c.during(time.Hour))
		if n != unregisterTries || len(r.registrations)+len(r.paths) != 0 {
			t.Errorf("%d requests, %d registrations and %d paths left", n, len(r.registrations), len(r.paths))
		}
	})
	scenario(t, "a restart keeps the binding and the Call-ID, and raises CSeq", func(t *testing.T, c *carrier) {
		for range 3 {
			_, stop := c.start(acme(t))
			c.during(100 * time.Millisecond)
			stop()
			c.expectBindings(ownContact)
		}
		if len(c.cseqs) != 1 {
			t.Errorf("Call-IDs: %v", c.cseqs)
		}
	})
	for name, hand := range map[string]func(r *Client, ours bool){
		"standby":       (*Client).SetActive,
		"another owner": func(r *Client, ours bool) { r.SetOwner(func(string) bool { return ours }) },
	} {
		scenario(t, name+" sends nothing", func(t *testing.T, c *carrier) {
			r, _ := c.start(acme(t))
			c.during(time.Second)
			hand(r, false)
			expectState(t, r, Standby, "")
			r.Configure(nil)
			r.Configure(acme(t))
			r.Refresh("acme")
			expectNone(t, c.during(time.Hour))
			if c.pings != 0 {
				t.Errorf("%d keepalives", c.pings)
			}
			hand(r, true)
			c.during(100 * time.Millisecond)
			c.expectBindings(ownContact)
		})
	}
}

func TestTenThousandTrunks(t *testing.T) {
	scenario(t, "beside a dead carrier", func(t *testing.T, c *carrier) {
		const n = 10000
		var trunks []*trunk.Trunk
		for i := range n {
			trunks = append(trunks, acme(t, func(t *trunk.Trunk) {
				t.Name = fmt.Sprint("t", i)
				t.ContactUser, t.Addresses[0].Host = t.Name, fmt.Sprint("10.1.0.", 1+i%2)
			})...)
		}
		c.answer = func(s sent) *sip.Message {
			if s.to == "10.1.0.2" {
				return silence
			}
			return s.reply(sip.StatusOK, "", "")
		}
		before := runtime.NumGoroutine()
		r, _ := c.start(trunks)
		got := len(accepted(c.during(time.Minute)))
		if got != n/2 {
			t.Errorf("%d of %d registered in a minute", got, n/2)
		}
		r.Configure(slices.DeleteFunc(trunks, func(t *trunk.Trunk) bool { return t.Gateways[0].Address.Host == "10.1.0.2" }))
		c.during(time.Minute)
		if idle := runtime.NumGoroutine() - before; idle > 5 {
			t.Errorf("%d goroutines for idle trunks", idle)
		}
	})
}
