package fusionpbx_test

import (
	"context"
	"slices"
	"time"

	"pbxmate/agent/api"
	"pbxmate/esl/features"
	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
	"pbxmate/test/rig/phone"
)

// What is heard and said around a mask, in hertz.
const (
	maskedTone, unmaskedTone, failedTone = 1400, 700, 480
	beforeMask, afterMask                = 1700, 1850
)

// payment is a call on which a customer tells an agent a secret.
type payment struct {
	*fusionpbx.Case
	agent, customer *phone.Session
	extension       string // the agent's
}

func startPayment(c *fusionpbx.Case, d fusionpbx.Delivery) payment {
	c.Helper()
	call := c.Connect(d)
	if d.Way == fusionpbx.Outbound && d.Tenants == 2 {
		// Whoever dials another tenant is the outside party there.
		return payment{c, call.Far, call.Near, call.FarPhone.User + "@" + fusionpbx.B}
	}
	return payment{c, call.Near, call.Far, call.User.Extension()}
}

func startPaymentBy(c *fusionpbx.Case, way fusionpbx.Way) payment {
	c.Helper()
	return startPayment(c, fusionpbx.Delivery{Way: way, Devices: 1, Tenants: 1})
}

// press has the agent send a code, and waits for the tone that answers it.
func (p payment) press(code string, tone int) {
	p.Helper()
	before := len(p.agent.Samples())
	p.agent.Press(p, code)
	rig.Eventually(p, "the tone for "+code+" sounds", func() bool {
		return phone.Recording(p.agent.Samples()[before:]).Of(tone) >= 100*time.Millisecond
	})
	p.Listen(p.agent, 400*time.Millisecond) // keys pressed during the tone are lost
}

// say has the customer say a tone for a second.
func (p payment) say(tone int) {
	p.Helper()
	p.customer.Say(tone)
	p.agent.WaitHears(p, tone)
	p.Listen(p.agent, time.Second)
}

// saySecret has the customer say the secret, try these keys meanwhile, and go on to something else.
func (p payment) saySecret(keys ...string) {
	p.Helper()
	p.customer.Say(fusionpbx.Secret)
	for _, code := range keys {
		p.customer.Press(p, code)
	}
	p.say(fusionpbx.Secret)

	p.customer.Say(fusionpbx.OutsiderSays)
	p.agent.WaitHears(p, fusionpbx.OutsiderSays)
}

func (p payment) calls() []features.CallStatus {
	p.Helper()
	list, err := api.Get[features.Calls](context.Background(), p.Daemon.Client, "/v1/freeswitch/calls")
	rig.Must(p, err)
	return list.Calls
}

// waitKnown waits until the daemon has heard of the bridge, and FreeSWITCH has run what it sent then.
func (p payment) waitKnown() {
	p.Helper()
	rig.Eventually(p, "the daemon lists the call", func() bool {
		return slices.ContainsFunc(p.calls(), func(call features.CallStatus) bool { return holds(call, p.agent) && holds(call, p.customer) })
	})
	p.Listen(p.agent, 500*time.Millisecond)
}

func holds(call features.CallStatus, end *phone.Session) bool {
	return slices.ContainsFunc(call.Legs, func(leg features.Leg) bool { return leg.CallID == end.ID() })
}

// shownMasked checks what pbxmate says of the customer's call.
func (p payment) shownMasked(want bool) {
	p.Helper()
	got := slices.ContainsFunc(p.calls(), func(call features.CallStatus) bool { return call.Masked && holds(call, p.customer) })
	if got != want {
		p.Errorf("pbxmate shows masked = %t", got)
	}
}

// finish unmasks, and checks that at least so many files have gone on, and that none has the secret.
func (p payment) finish(files int) {
	p.Helper()
	p.press("*2", unmaskedTone)
	p.say(afterMask)
	p.judge(files)
}

func (p payment) judge(files int) fusionpbx.Recordings {
	p.Helper()
	all, resumed := p.Recordings(), 0
	for path, samples := range all {
		if length := withoutLastFrame(samples).Of(fusionpbx.Secret); length > 0 {
			p.Errorf("%s holds %v of the secret", path, length)
		}
		if samples.Of(afterMask) >= 300*time.Millisecond {
			resumed++
		}
	}

	if resumed < files {
		p.Errorf("%d of %d files hold what was said after the mask, want %d", resumed, len(all), files)
	}
	return all
}

// withoutLastFrame cuts the frame of uninitialised memory that may end a stereo file, whose noise would pass for
// any tone, and the MP3 encoder's padding after it. Each case goes on for longer than that after the secret.
func withoutLastFrame(samples phone.Recording) phone.Recording {
	return samples[:max(0, len(samples)-phone.SampleRate/2)]
}
