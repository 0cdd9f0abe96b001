package register

import (
	"testing"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

func TestPanics(t *testing.T) {
	scenario(t, "an update fails alone, and is tried again", func(t *testing.T, c *carrier) {
		c.answer = func(s sent) *sip.Message {
			if s.Address(sip.Contact).URI.User == "acct" {
				panic("planted")
			}
			return nil
		}
		other := acme(t, func(t *trunk.Trunk) { t.Name, t.ContactUser = "b", "b" })
		client, _ := c.start(append(acme(t), other...))

		c.during(time.Second)
		expectState(t, client, Failed, fault.ErrPanic.Error())
		c.expectBindings("sip:b@10.0.0.5:5070")

		c.change(func() { c.answer = nil })
		c.during(5 * time.Second)
		expectState(t, client, Registered, "")
	})

	scenario(t, "keepalives go on", func(t *testing.T, c *carrier) {
		c.pingPanics = true
		client, _ := c.start(acme(t))

		registrations := len(accepted(c.during(101 * time.Second)))
		if c.pings != 4 || registrations != 1 {
			t.Errorf("%d keepalives and %d registrations in 100 s", c.pings, registrations)
		}
		expectState(t, client, Registered, "")
	})
}
