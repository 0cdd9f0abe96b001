package register

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

func everyPath(sip.Endpoint, netip.AddrPort) bool { return true }

func TestConnectionLoss(t *testing.T) {
	scenario(t, "only its own trunks register again, even without keepalives", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t, func(t *trunk.Trunk) { t.Keepalive = new(conf.Duration) }))
		c.during(time.Second)
		r.ConnectionLost(func(sip.Endpoint, netip.AddrPort) bool { return false })
		expectNone(t, c.during(time.Second))

		r.ConnectionLost(everyPath)
		if n := len(accepted(c.during(100 * time.Millisecond))); n != 1 {
			t.Errorf("it registered %d times", n)
		}
	})
	scenario(t, "a carrier that closes after each answer gets no flood", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t))
		c.change(func() {
			c.answer = func(sent) *sip.Message {
				r.ConnectionLost(everyPath)
				return nil
			}
		})
		if n := len(accepted(c.during(900 * time.Millisecond))); n != 1+promptRecoveries {
			t.Errorf("it registered %d times at once", n)
		}
		if n := len(accepted(c.during(time.Hour))); n < 30 || n > 40 {
			t.Errorf("it registered %d times in an hour", n)
		}
	})
}

func TestBindingHasTheLatestServiceRoute(t *testing.T) {
	scenario(t, "until it lapses", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t))
		for _, test := range [][2]string{
			{`"A, B" <sip:a;lr>, <sip:b;lr>`, `["A, B" <sip:a;lr> <sip:b;lr>]`},
			{"", "[]"},
			{"<sip:a;lr>, <http://b>", "[]"},
		} {
			c.change(func() {
				c.answer = func(s sent) *sip.Message { return s.reply(sip.StatusOK, "Service-Route", test[0]) }
			})
			c.during(10 * time.Minute)
			if got := r.Binding("acme"); fmt.Sprint(got.ServiceRoute) != test[1] || got.Server.String() != "udp:10.1.0.1:5060" {
				t.Errorf("%q gave %v", test[0], got)
			}
		}

		c.change(func() { c.answer = func(sent) *sip.Message { return silence } })
		c.during(11 * time.Minute)
		if got := r.Binding("acme"); got.Server.Addr.IsValid() {
			t.Errorf("a lapsed binding gave %v", got)
		}
	})
}

func TestChangedHeadersRegisterAgain(t *testing.T) {
	scenario(t, "and unchanged ones do not", func(t *testing.T, c *carrier) {
		r, _ := c.start(acme(t))
		c.during(time.Second)
		for _, want := range []int{1, 0} {
			r.Configure(acme(t, func(t *trunk.Trunk) { t.RegisterHeaders = trunk.Headers{"X-Account": "7"} }))
			got := accepted(c.during(time.Second))
			if len(got) != want || (want > 0 && got[0].Header("X-Account") != "7") {
				t.Errorf("got %v", got)
			}
		}
	})
}

func FuzzServiceRoute(f *testing.F) {
	f.Add(`<sip:a;lr>, "b" <sips:b>`)
	f.Fuzz(func(t *testing.T, value string) {
		response := &sip.Message{Status: sip.StatusOK}
		response.Add("Service-Route", value)
		for _, hop := range serviceRoute(response) {
			if _, rest := sip.CutList(hop); rest != "" {
				t.Errorf("%q is more than one hop", hop)
			}
		}
	})
}

func TestRegistrarsWishes(t *testing.T) {
	scenario(t, "a redirect leads to the trunk's next server and no other", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message {
			if s.to == "10.1.0.2" {
				return nil
			}
			return s.reply(302, "Contact", "<sip:10.6.6.6>")
		}
		r, _ := c.start(acme(t, twoGateways))
		requests := c.during(time.Second)
		if status := expectState(t, r, Registered, ""); status.Server != "udp:10.1.0.2:5060" || len(requests) != 3 {
			t.Errorf("%d requests gave %+v", len(requests), status)
		}
	})
	scenario(t, "Flow-Timer shortens the keepalive", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message { return s.reply(sip.StatusOK, "Flow-Timer", "10") }
		c.start(acme(t))
		c.during(81 * time.Second)
		c.change(func() {
			if c.pings != 10 {
				t.Errorf("%d keepalives in 80 s", c.pings)
			}
		})
	})
}
