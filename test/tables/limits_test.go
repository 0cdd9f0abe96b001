package tables

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/redis"
)

// aloneAndShared runs a test with local limits, and with Redis's. The table is the end of the configuration.
func aloneAndShared(t *testing.T, test func(t *testing.T, cluster string)) {
	t.Parallel()
	t.Run("alone", func(t *testing.T) {
		t.Parallel()
		test(t, "")
	})
	t.Run("shared", func(t *testing.T) {
		t.Parallel()
		test(t, clusterTable(redis.Start(t)))
	})
}

func trunkTable(name string, carrier *peer, keys string) string {
	return fmt.Sprintf("\n[[trunk]]\nname = %q\ndomain = 'carrier.test'\ngateways = [%q]\nusername = %[1]q\npassword = 'pw-%[1]s'\n%[3]s\n", name, carrier.URI(), keys)
}

func pbxTable(pbx *peer, keys string) string {
	return fmt.Sprintf("\n[[pbx]]\naddress = %q\n%s\n", pbx.URI(), keys)
}

func refused(t *testing.T, c *placedCall, reason string) (retryAfter int) {
	t.Helper()
	contains(t, c.expect(t, 503).answer.Summary(), reason)
	retryAfter, _ = strconv.Atoi(c.answer.Header("Retry-After"))
	if retryAfter < 1 {
		t.Errorf("no Retry-After in:\n%s", c.answer)
	}
	return retryAfter
}

func TestEveryEndingFreesTheSlots(t *testing.T) {
	aloneAndShared(t, func(t *testing.T, cluster string) {
		pbx, carrier := newPeer(t), newPeer(t)
		rest := pbxTable(pbx, "max_calls = 1") + fmt.Sprintf(`
			[[trunk]]
			name = 'acme'
			domain = 'carrier.test'
			username = 'acme'
			password = 'pw-acme'
			max_calls = 1
			[[trunk.gateway]]
			address = %q
			max_calls = 1
			[[trunk]]
			name = 'lost'
			domain = 'nowhere.invalid'
			[[route]]
			trunks = ['acme']
			[[route]]
			prefix = '99'
			trunks = ['lost']
			[[rule]]
			on = 'outbound'
			when = '$rU == "888"'
			reply = '403 Not Allowed'
			`, carrier.URI()) + cluster
		e := startEdge(t, "%s", rest)
		after := func(ending string, end func(t *testing.T)) {
			t.Run(ending, func(t *testing.T) {
				end(t)
				pbx.dial(e, "", "200").expect(t, 200).request(t, sip.BYE)
			})
		}
		for direction, sides := range map[string][2]*peer{"outbound": {pbx, carrier}, "inbound": {carrier, pbx}} {
			caller, callee := sides[0], sides[1]
			after(direction+" BYE from the caller", func(t *testing.T) {
				c := caller.dial(e, "", "200").expect(t, 200)
				refused(t, pbx.dial(e, "", "200"), "max_calls")
				refused(t, carrier.dial(e, "", "200"), "max_calls")
				c.request(t, sip.BYE)
			})
			after(direction+" BYE from the callee", func(t *testing.T) { callee.hangUpOn(t, caller.dial(e, "", "200").expect(t, 200)) })
			after(direction+" CANCEL", func(t *testing.T) {
				c := caller.dial(e, "", "180")
				c.cancel(t)
				c.expect(t, 487)
			})
			for _, status := range []int{302, 486, 500, 603} {
				after(fmt.Sprint(direction, " ", status), func(t *testing.T) { caller.dial(e, "", strconv.Itoa(status)).final(t) })
			}
		}
		after("a rule's refusal", func(t *testing.T) { pbx.dial(e, "", "888").expect(t, 403) })
		after("no address", func(t *testing.T) { pbx.dial(e, "", "990").final(t) })
		after("a BYE that is not answered", func(t *testing.T) {
			if cluster == "" {
				t.Skip("it takes 32 s, and the shared run checks the local count too")
			}
			c := pbx.dial(e, "", "200").expect(t, 200)
			carrier.silent.Store(true)
			defer carrier.silent.Store(false)
			pbx.Send(e.addr, c.inDialog(sip.BYE))
			e.waitCalls(t, "acme", 0)
		})
		after("a reload during the call", func(t *testing.T) {
			c := pbx.dial(e, "", "200").expect(t, 200)
			e.Reload(t, e.head+"ring_timeout = '1s'\ndialog_timeout = '2s'\n"+strings.ReplaceAll(rest, "max_calls = 1", "max_calls = 1\nmax_cpm = 999"))
			refused(t, pbx.dial(e, "", "200"), "max_calls")
			c.request(t, sip.BYE)
		})
		after("ringing too long", func(t *testing.T) { pbx.dial(e, "", "180").final(t) })
		after("a lost BYE", func(t *testing.T) {
			pbx.dial(e, "", "200").expect(t, 200)
			e.waitCalls(t, "acme", 0)
		})
		after("no ACK", func(t *testing.T) {
			pbx.await(t, pbx.dial(e, "", "200").invite, e.addr, 200)
			e.waitCalls(t, "acme", 0)
		})
	})
}

func TestOnlyNewCallsCount(t *testing.T) {
	aloneAndShared(t, func(t *testing.T, cluster string) {
		pbx, carrier := newPeer(t), newPeer(t)
		e := startEdge(t, "%s", pbxTable(pbx, "")+trunkTable("acme", carrier, "max_cpm = 2")+cluster)
		c := pbx.dial(e, "", "401").expect(t, 200)
		c.request(t, sip.INVITE)
		c.request(t, sip.BYE)
		pbx.dial(e, "", "486").expect(t, 486)
		wait := refused(t, pbx.dial(e, "", "200"), "max_cpm")
		if wait < 2 || wait > 60 {
			t.Errorf("Retry-After is %d", wait)
		}
	})
}

func TestOverflowFailoverAndEmergency(t *testing.T) {
	aloneAndShared(t, func(t *testing.T, cluster string) {
		pbx, first, second := newPeer(t), newPeer(t), newPeer(t)
		e := startEdge(t, "%s", pbxTable(pbx, "")+trunkTable("first", first, "max_calls = 1\ntimeout = '2s'")+trunkTable("second", second, "max_calls = 1")+
			"[[route]]\ntrunks = ['first', 'second']\n[[route]]\nprefix = '911'\ntrunks = ['first']\nemergency = true\n"+
			"[[route]]\nprefix = '777'\ntrunks = ['first', 'second']\nstrategy = 'parallel'\n"+cluster)
		a, b := pbx.dial(e, "", "200").expect(t, 200), pbx.dial(e, "", "200").expect(t, 200)
		equal(t, "overflow", first.invited(a) != nil && first.invited(b) == nil && second.invited(b) != nil, true)
		refused(t, pbx.dial(e, "", "200"), "max_calls")
		urgent := pbx.dial(e, "", "911").expect(t, 200)
		equal(t, "calls with the emergency", e.trunk(t, "first").Calls, 2)
		for _, c := range []*placedCall{a, b, urgent} {
			c.request(t, sip.BYE)
		}

		first.silent.Store(true)
		for _, number := range []string{"200", "777"} {
			c := pbx.dial(e, "", number).expect(t, 200)
			equal(t, "calls on the trunk that lost", e.trunk(t, "first").Calls, 0)
			equal(t, "calls on the trunk that answered", e.trunk(t, "second").Calls, 1)
			c.request(t, sip.BYE)
		}
	})
}

func TestCallsAreCountedAgainAfterKill(t *testing.T) {
	aloneAndShared(t, func(t *testing.T, cluster string) {
		pbx, carrier := newPeer(t), newPeer(t)
		e := startEdge(t, "%s", pbxTable(pbx, "")+trunkTable("acme", carrier, "max_calls = 2")+cluster)
		pbx.dial(e, "", "200").expect(t, 200).request(t, sip.BYE)
		out, in := pbx.dial(e, "", "401").expect(t, 200), carrier.dial(e, "", "200").expect(t, 200)
		rig.Eventually(t, "the last call is in the journal", func() bool {
			journal, _ := os.ReadFile(filepath.Join(e.StateDir, "calls"))
			return strings.Contains(string(journal), in.invite.Get(sip.CallID))
		})
		for range 2 {
			e.Restart(t)
			equal(t, "calls", e.trunk(t, "acme").Calls, 2)
			refused(t, pbx.dial(e, "", "200"), "max_calls")
		}
		in.request(t, sip.INVITE)
		equal(t, "calls after a re-INVITE", e.trunk(t, "acme").Calls, 2)
		out.request(t, sip.BYE)
		pbx.hangUpOn(t, in)
		for range 2 {
			pbx.dial(e, "", "200").expect(t, 200)
		}
		refused(t, pbx.dial(e, "", "200"), "max_calls")
	})
}
