package fusionpbx_test

import (
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"pbxmate/esl"
	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
)

func TestMaskOnEachDelivery(t *testing.T) {
	fusionpbx.Start(t, allFeatures).EachDelivery(t, func(c *fusionpbx.Case, d fusionpbx.Delivery) {
		p := startPayment(c, d)
		p.press("*1", maskedTone)
		p.saySecret("*6", "*2")
		p.shownMasked(true)
		p.press("*2", unmaskedTone)

		c.Command(c, "mask", "--extension", p.extension)
		p.saySecret()
		p.finish(1)
	})
}

// FusionPBX's *5 and *6 work for the user as pbxmate's own codes do, and for nobody else.
func TestStockKeysOnEachDelivery(t *testing.T) {
	fusionpbx.Start(t, allFeatures).EachDelivery(t, stockKeys)
}

func stockKeys(c *fusionpbx.Case, d fusionpbx.Delivery) {
	p := startPayment(c, d)
	p.waitKnown()
	p.customer.Press(c, "*5")
	p.say(beforeMask)
	c.Listen(p.agent, 500*time.Millisecond) // a mask may blank the moment before it

	p.press("*5", maskedTone)
	p.shownMasked(true)
	p.saySecret("*6")
	p.press("*6", unmaskedTone)
	p.shownMasked(false)
	p.say(afterMask)

	if length := p.judge(1).Of(beforeMask); length < 500*time.Millisecond {
		c.Errorf("only %v was recorded after the customer's *5", length)
	}
}

// The other dialplans that bind the same keys, and a domain that is added after the installation.
func TestStockKeysOfOtherDialplans(t *testing.T) {
	pbx := fusionpbx.Start(t, allFeatures)
	for _, name := range []string{"record_all", "call_recording_on_demand"} {
		t.Run(name, func(t *testing.T) {
			pbx.SwitchDialplan(t, fusionpbx.A, name, true)
			cases := fusionpbx.Cases{}
			for _, way := range []fusionpbx.Way{fusionpbx.Extension, fusionpbx.Simultaneous, fusionpbx.Outbound} {
				cases[string(way)] = func(c *fusionpbx.Case) { stockKeys(c, fusionpbx.Delivery{Way: way, Devices: 1, Tenants: 1}) }
			}
			cases["pbxmate's codes"] = func(c *fusionpbx.Case) {
				p := startPaymentBy(c, fusionpbx.Outbound)
				p.press("*1", maskedTone)
				p.saySecret("*2", "*6")
				p.finish(1)
			}
			pbx.Together(t, cases)
			rig.WantText(t, pbx.Command(t, "doctor"), "nothing in the dialplan lifts or escapes a mask")
		})
	}

	pbx.Run(t, "a new domain", func(c *fusionpbx.Case) {
		c.AddDomain(c, "c.test")
		agent := c.User("c.test", 1)
		p := payment{Case: c, customer: c.Outsider("Bob").Dial(c, c.Public("c.test", agent.User)), agent: agent.Incoming(c)}
		p.agent.Answer(c)
		p.say(beforeMask)
		p.press("*1", maskedTone)
		p.saySecret("*6")
		p.finish(1)
	})
}

// The customer says the secret and presses *6 all through a blind transfer.
func TestAMaskFollowsATransfer(t *testing.T) {
	cases := fusionpbx.Cases{}
	for _, way := range fusionpbx.Ways[:len(fusionpbx.Ways)-1] {
		cases[string(way)] = func(c *fusionpbx.Case) {
			p := startPaymentBy(c, fusionpbx.Extension)
			route := c.Route(way, c.UserOn(fusionpbx.A, 2, 2))
			p.press("*1", maskedTone)
			p.customer.Say(fusionpbx.Secret)

			p.agent.Transfer(c, route.Number)
			ringing := route.Ringing()
			p.customer.Press(c, "*6")
			p.agent = route.Answer(ringing)
			p.saySecret("*6")
			p.finish(1)
		}
	}
	fusionpbx.Start(t, allFeatures).Together(t, cases)
}

// FreeSWITCH writes the first frame of a recording before the daemon hears of it.
func TestAQueueAgentsRecordingBeginsMasked(t *testing.T) {
	pbx, cases := fusionpbx.Start(t, allFeatures), fusionpbx.Cases{}
	for round := range 5 {
		cases[fmt.Sprint("round ", round)] = func(c *fusionpbx.Case) {
			p := transferToRecordedAgent(c)
			p.agent.Answer(c)
			p.saySecret()
			p.finish(2)
		}
	}
	cases["unmasked while it rings"] = func(c *fusionpbx.Case) {
		p := transferToRecordedAgent(c)
		p.customer.Say(fusionpbx.OutsiderSays)
		c.Listen(p.customer, time.Second)
		c.Command(c, "unmask", "--call", p.customer.ID())
		p.agent.Answer(c)
		p.say(afterMask)
		p.say(fusionpbx.OutsiderSays)
		p.judge(2)
	}
	pbx.Together(t, cases)

	pbx.Run(t, "the daemon hangs as the agent answers", func(c *fusionpbx.Case) {
		p := transferToRecordedAgent(c)
		c.Listen(p.customer, time.Second)
		pbx.Daemon.Signal(syscall.SIGSTOP)
		p.agent.Answer(c)
		p.say(fusionpbx.Secret)
		pbx.Daemon.Signal(syscall.SIGCONT)

		p.waitKnown()
		p.saySecret()
		p.finish(2)
	})
}

// transferToRecordedAgent sends a masked customer, who says the secret, to a queue. It returns as the agent's phone rings.
func transferToRecordedAgent(c *fusionpbx.Case) payment {
	p, agent := startPaymentBy(c, fusionpbx.Extension), c.User(fusionpbx.A, fusionpbx.UnrecordedSeat)
	queue := c.Route(fusionpbx.Queue, agent)
	recordAgent(c, agent)
	p.press("*1", maskedTone)
	p.customer.Say(fusionpbx.Secret)

	p.agent.Transfer(c, queue.Number)
	p.agent = queue.Ringing()
	return p
}

// recordAgent gives a queue's agent the contact that FusionPBX writes for "Record = true" when FreeSWITCH starts.
func recordAgent(c *fusionpbx.Case, agent *fusionpbx.User) {
	id := c.Query(c, `select call_center_agent_uuid from v_call_center_agents where agent_name = $1`, agent.User+"."+agent.Domain)
	path := c.API(c, "global_getvar recordings_dir") + "/" + agent.Domain + "/archive/${strftime(%Y)}/${uuid}-agent.wav"
	contact := fmt.Sprintf("{domain_name=%s,execute_on_pre_bridge='record_session %s'}user/%s", agent.Domain, path, agent.Extension())
	c.API(c, "callcenter_config agent set contact "+id+" "+esl.Quote(contact))
}

// startsRecording has the agent press *2 on a call that is not recorded yet, and then mask that recording.
func (p payment) startsRecording(unmask string) {
	p.Helper()
	p.waitKnown()
	p.say(fusionpbx.Secret)
	p.say(fusionpbx.OutsiderSays)

	p.agent.Press(p, "*2")
	p.say(beforeMask)
	p.say(fusionpbx.OutsiderSays)
	if p.agent.Heard(failedTone) || p.customer.Digits() != "" {
		p.Fatalf("*2 gave the failure tone, or reached the caller as %q", p.customer.Digits())
	}

	p.press("*1", maskedTone)
	p.saySecret()
	p.press(unmask, unmaskedTone)
	p.say(afterMask)
	if p.judge(1).Of(beforeMask) == 0 {
		p.Error("*2 did not start a recording")
	}
}

func TestFusionPBXsKeyStartsARecording(t *testing.T) {
	for _, unmask := range []string{"*2", "*9"} {
		t.Run("unmask is "+unmask, func(t *testing.T) {
			pbx := fusionpbx.Start(t, fmt.Sprintf("%sunmask = %q\n", allFeatures, unmask))
			called := func(way fusionpbx.Way) func(*fusionpbx.Case) {
				return func(c *fusionpbx.Case) {
					route := c.Route(way, c.UserOn(fusionpbx.A, fusionpbx.UnrecordedSeat, 2))
					p := payment{Case: c, customer: c.User(fusionpbx.A, fusionpbx.UnrecordedSeat+1).Dial(c, route.Number)}
					p.agent = route.Answer(route.Ringing())
					p.startsRecording(unmask)
				}
			}
			pbx.Together(t, fusionpbx.Cases{
				"simultaneous": called(fusionpbx.Simultaneous), "sequence": called(fusionpbx.Sequence), "enterprise": called(fusionpbx.Enterprise),
			})

			pbx.SwitchDialplan(t, fusionpbx.A, "call_recording_on_demand", true)
			pbx.Together(t, fusionpbx.Cases{
				"on demand, called": called(fusionpbx.Extension),
				"on demand, calling": func(c *fusionpbx.Case) {
					number, carrier := c.Carrier(fusionpbx.A)
					p := payment{Case: c, agent: c.User(fusionpbx.A, fusionpbx.UnrecordedSeat).Dial(c, number), customer: carrier.Incoming(c)}
					p.customer.Answer(c)
					p.startsRecording(unmask)
				},
			})
		})
	}
}

func TestNoSettingLetsAnOutsiderUnmask(t *testing.T) {
	for _, setting := range []string{`mode = "pause"`, `hide_digits = true`, `digit_realm = "own"`} {
		t.Run(setting, func(t *testing.T) {
			cases := fusionpbx.Cases{}
			for _, way := range []fusionpbx.Way{fusionpbx.Extension, fusionpbx.Simultaneous, fusionpbx.Outbound} {
				cases[string(way)] = func(c *fusionpbx.Case) { stockKeys(c, fusionpbx.Delivery{Way: way, Devices: 2, Tenants: 1}) }
			}
			fusionpbx.Start(t, allFeatures+setting).Together(t, cases)
		})
	}
}

// A ring group's outside member leads into the other tenant, so that the users of both stay in their own domains.
func TestNoTenantLiftsAnothersMask(t *testing.T) {
	fusionpbx.Start(t, allFeatures).Run(t, "through a ring group", func(c *fusionpbx.Case) {
		agent, number := c.User(fusionpbx.B, 1), c.Number("6", "99")
		const row = "ring_group_destinations[0][destination_"
		c.Ensure(c, fusionpbx.A, "/app/ring_groups/ring_group_edit.php", fusionpbx.Fields{
			"ring_group_name": "Onward " + number, "ring_group_extension": number, "ring_group_strategy": "simultaneous",
			"ring_group_call_timeout": "60", "ring_group_enabled": "true",
			row + "number]": c.Public(fusionpbx.B, agent.User), row + "delay]": "0", row + "timeout]": "60", row + "enabled]": "true",
		}, `select ring_group_uuid from v_ring_groups where ring_group_extension = $1`, number)

		p := payment{Case: c, customer: c.User(fusionpbx.A, 3).Dial(c, number), agent: agent.Incoming(c)}
		p.agent.Answer(c)
		p.say(beforeMask)
		p.press("*1", maskedTone)

		other := payment{Case: c, agent: p.customer}
		other.press("*2", failedTone)
		c.Listen(other.agent, 1500*time.Millisecond)
		other.press("*1", maskedTone)
		other.press("*6", failedTone)
		p.saySecret()
		p.finish(1)
	})
}

// PBXMATE_BASELINE names the binary of the last release.
func TestAnUpgradeKeepsMasksAndDialplans(t *testing.T) {
	site := fusionpbx.Open(t)
	if os.Getenv("PBXMATE_BASELINE") == "" {
		t.Skip("no released binary is named; set PBXMATE_BASELINE")
	}
	tables := site.Table() + allFeatures
	pbx := site.Install(t, rig.StartBuild(t, os.Getenv("PBXMATE_BASELINE"), tables))

	pbx.Run(t, "a call that the release has masked", func(c *fusionpbx.Case) {
		p := startPaymentBy(c, fusionpbx.Extension)
		p.press("*1", maskedTone)
		p.customer.Say(fusionpbx.Secret)

		pbx.Daemon.Kill()
		pbx.Daemon = rig.StartDaemon(t, tables)
		pbx.WaitConnected(c)
		p.waitKnown()
		p.shownMasked(true)
		p.saySecret("*6")
		p.finish(1)
	})

	cases := fusionpbx.Cases{}
	for i, way := range fusionpbx.Ways {
		cases[string(way)] = func(c *fusionpbx.Case) {
			p := startPayment(c, fusionpbx.Delivery{Way: way, Devices: 2, Tenants: 2 - i%2})
			p.waitKnown() // the daemon binds the keys that the old dialplan does not
			p.press("*1", maskedTone)
			p.saySecret("*6", "*2")
			p.finish(1)
		}
	}
	pbx.Together(t, cases)
}
