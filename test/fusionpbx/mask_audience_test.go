package fusionpbx_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
	"pbxmate/test/rig/phone"
)

// listenIn has a supervisor, who is always recorded, dial *33 and the agent's number.
func (p payment) listenIn() *phone.Session {
	p.Helper()
	number, _, _ := strings.Cut(p.extension, "@")
	rig.Eventually(p, "FreeSWITCH lists the agent's call", func() bool {
		return slices.ContainsFunc(strings.Split(p.API(p, "show channels"), "\n"), func(row string) bool {
			return strings.Contains(row, ","+p.extension+",") && strings.Contains(row, ",ACTIVE,")
		})
	})

	xml := p.Query(p, `select dialplan_xml from v_dialplans where dialplan_name = 'eavesdrop' and dialplan_context = $1`, fusionpbx.A)
	_, pin, _ := strings.Cut(xml, "pin_number=")
	pin, _, _ = strings.Cut(pin, `"`)

	supervisor := p.User(fusionpbx.A, 2).Call(p, "*33"+number)
	p.Listen(supervisor, 100*time.Millisecond) // of the prompt for the PIN
	supervisor.Press(p, pin+"#")
	supervisor.WaitHears(p, fusionpbx.OutsiderSays)
	return supervisor
}

// legOf is the UUID of a phone's leg.
func (p payment) legOf(call *phone.Session) string {
	p.Helper()
	for _, listed := range p.calls() {
		for _, leg := range listed.Legs {
			if leg.CallID == call.ID() {
				return leg.UUID
			}
		}
	}
	p.Fatal("pbxmate does not list the call")
	return ""
}

// send has a recorded colleague call an echo, and then moves their leg to an application.
func (p payment) send(application string) *phone.Session {
	p.Helper()
	colleague := p.User(fusionpbx.A, 2).Call(p, "*9196")
	p.Listen(colleague, time.Second)
	p.API(p, "uuid_transfer "+p.legOf(colleague)+" '"+application+"' inline")
	return colleague
}

// addConference makes a room, and returns its number and its name in FreeSWITCH.
func addConference(c *fusionpbx.Case) (number, name string) {
	c.Helper()
	number = c.Number("8", "00")
	c.Ensure(c, fusionpbx.A, "/app/conferences/conference_edit.php", fusionpbx.Fields{
		"conference_name": "room" + number, "conference_extension": number, "conference_enabled": "true",
	}, `select conference_uuid from v_conferences where conference_extension = $1`, number)
	return number, number + "@" + fusionpbx.A
}

// confer has the customer and the agent meet in a conference, each of them recorded.
func confer(c *fusionpbx.Case) (p payment, number, name string) {
	c.Helper()
	number, name = addConference(c)
	agent := c.User(fusionpbx.A, 1)
	p = payment{c, agent.Call(c, number), c.Outsider("Bob").Call(c, c.Public(fusionpbx.A, number)), agent.Extension()}
	p.agent.WaitHears(c, fusionpbx.OutsiderSays)
	return p, number, name
}

func (p payment) recordConference(name string) {
	p.API(p, "conference "+name+" record "+p.API(p, "global_getvar recordings_dir")+"/"+p.legOf(p.agent)+"-room.wav")
}

// merge has the agent hold the customer, and then mix them with a colleague on the phone.
func merge(c *fusionpbx.Case) (p payment, toColleague, colleague *phone.Session) {
	c.Helper()
	call, third := c.Connect(fusionpbx.Delivery{Way: fusionpbx.Extension, Devices: 1, Tenants: 1}), c.User(fusionpbx.A, 2)
	p = payment{c, call.Near, call.Far, call.User.Extension()}

	p.agent.Hold(c)
	toColleague, colleague = call.User.Dial(c, third.User), third.Incoming(c)
	colleague.Answer(c)
	toColleague.WaitHears(c, third.Tone)
	p.agent.Resume(c)
	p.agent.WaitHears(c, fusionpbx.OutsiderSays)
	return p, toColleague, colleague
}

func maskWithListener(c *fusionpbx.Case) {
	p := startPaymentBy(c, fusionpbx.Extension)
	supervisor := p.listenIn()
	p.press("*1", maskedTone)
	p.saySecret()
	if !supervisor.Heard(fusionpbx.Secret) {
		c.Error("the supervisor did not hear the call")
	}
	p.finish(2)
}

func maskConference(c *fusionpbx.Case) {
	p, number, name := confer(c)
	p.recordConference(name)
	p.say(beforeMask)
	p.say(fusionpbx.OutsiderSays)
	p.press("*1", maskedTone)
	c.User(fusionpbx.A, 2).Call(c, number).WaitHears(c, fusionpbx.OutsiderSays)
	p.saySecret("*6")
	p.finish(4)
}

// TestMaskReplayed has the plain cases of a listener and a conference.
func TestAMaskCoversAllThatHearTheCall(t *testing.T) {
	fusionpbx.Start(t, allFeatures).Together(t, fusionpbx.Cases{
		"a listener who comes during the mask": func(c *fusionpbx.Case) {
			p := startPaymentBy(c, fusionpbx.Extension)
			p.press("*1", maskedTone)
			p.listenIn()
			p.saySecret()
			p.finish(2)
		},
		"three_way": func(c *fusionpbx.Case) {
			p := startPaymentBy(c, fusionpbx.Extension)
			p.send("three_way:"+p.legOf(p.customer)).WaitHears(c, fusionpbx.OutsiderSays)
			p.press("*1", maskedTone)
			p.saySecret()
			p.finish(2)
		},
		"a three-way call on the phone": func(c *fusionpbx.Case) {
			p, toColleague, colleague := merge(c)
			p.press("*1", maskedTone)
			mixed := payment{c, colleague, toColleague, ""}
			mixed.saySecret()
			p.press("*2", unmaskedTone)
			mixed.say(afterMask)
			p.judge(1)
		},
		"a waiting call is no three-way call": func(c *fusionpbx.Case) {
			call := c.Connect(fusionpbx.Delivery{Way: fusionpbx.Extension, Devices: 1, Tenants: 1})
			first := payment{c, call.Near, call.Far, ""}
			first.press("*1", maskedTone)

			waiting := c.User(fusionpbx.A, 2).Dial(c, call.User.User)
			second := payment{c, call.User.Incoming(c), waiting, ""}
			second.agent.Answer(c)
			first.agent.Hold(c)
			second.say(beforeMask)
			second.say(afterMask)
			second.judge(1)
		},
		"a conference whose recording starts during the mask": func(c *fusionpbx.Case) {
			p, _, name := confer(c)
			p.press("*1", maskedTone)
			p.recordConference(name)
			c.Listen(p.agent, 300*time.Millisecond)
			p.saySecret()
			p.finish(3)
		},
	})
}

// `eavesdrop all` may pick any call, so this one runs alone.
func TestAListenerThatCannotBeFoundFailsTheMask(t *testing.T) {
	fusionpbx.Start(t, allFeatures).Run(t, "eavesdrop all", func(c *fusionpbx.Case) {
		p := startPaymentBy(c, fusionpbx.Extension)
		listener := p.send("eavesdrop:all")
		listener.WaitHears(c, fusionpbx.OutsiderSays)

		p.press("*1", failedTone)
		if output, err := c.Daemon.Command(c, "mask", "--extension", p.extension); err == nil {
			c.Errorf("the mask is reported: %s", output)
		}
		p.shownMasked(false)

		listener.Hangup(c)
		c.Listen(p.agent, 2*time.Second) // the failure tone ends
		p.shownMasked(true)
	})
}

func TestAMaskOutlivesTheDaemon(t *testing.T) {
	pbx := fusionpbx.Start(t, allFeatures)
	restart := func(c *fusionpbx.Case) {
		pbx.Daemon.Restart(t)
		pbx.WaitConnected(c)
	}

	pbx.Run(t, "a listener", func(c *fusionpbx.Case) {
		p := startPaymentBy(c, fusionpbx.Extension)
		p.listenIn()
		p.press("*1", maskedTone)
		restart(c)
		p.saySecret("*6")
		p.shownMasked(true)
		p.finish(2)
	})

	pbx.Run(t, "a conference", func(c *fusionpbx.Case) {
		p, _, name := confer(c)
		p.recordConference(name)
		p.press("*1", maskedTone)
		restart(c)
		p.saySecret()
		p.finish(3)
	})

	pbx.Run(t, "a ring group binds *6 while it is down", func(c *fusionpbx.Case) {
		p, colleague := startPaymentBy(c, fusionpbx.Extension), c.User(fusionpbx.A, 2)
		group := c.Route(fusionpbx.Simultaneous, colleague)
		p.press("*1", maskedTone)
		pbx.Daemon.Kill()

		p.agent.Transfer(c, group.Number)
		p.agent = group.Answer(group.Ringing())
		p.saySecret("*6")
		restart(c)
		p.finish(1)
	})
}
