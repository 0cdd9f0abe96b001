package proxy_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

const twoTrunks = oneGateway + `
[[trunk]]
name = "spare"
domain = "spare.example"
gateways = ["sip:198.51.100.2"]
attributes = { tier = "2" }
[[route]]
prefix = ""
trunks = ["acme", "spare"]
[[route]]
prefix = "9"
strip = 1
prepend = "77"
trunks = ["spare"]
[[route]]
prefix = "911"
emergency = true
trunks = ["acme"]
`

type ruleSettings struct{ rules.Settings }

func (s *ruleSettings) Validate(c conf.Checker) {
	s.Settings.Validate(c, rules.Surroundings{HasTrunk: func(string) bool { return true }})
}

// rules gives the proxy these rules, each written as the inside of an inline table.
func (w *world) rules(each ...string) {
	w.t.Helper()
	var s ruleSettings
	w.must(conf.Decode("rules.toml", []byte("rule = [{"+strings.Join(each, "}, {")+"}]"), &s))
	set, err := rules.New(w.t.Context(), &s.Settings, rules.Services{Log: slog.New(slog.NewTextHandler(&w.log, nil))})
	w.must(err)
	w.proxy.Rules.Store(set)
}

func (p *peer) dial(number string, headers ...string) *sip.Message {
	m := p.request(sip.INVITE, headers...)
	m.URI = "sip:" + number + "@192.0.2.10:5070"
	return p.send(m)
}

func withCodecs(m *sip.Message, numbers string) *sip.Message {
	m.Add("Content-Type", "application/sdp")
	m.Body = "v=0\r\nm=audio 4000 RTP/AVP " + numbers + "\r\n"
	return m
}

func codecsOf(m *sip.Message) string {
	_, numbers, _ := strings.Cut(m.Body, "RTP/AVP ")
	return strings.TrimSpace(numbers)
}

func TestRulesEditOnceThroughChallengeAndFailover(t *testing.T) {
	simulate(t, twoTrunks, func(w *world) {
		w.rules(
			`on = "outbound", number = "+$rU", add_headers = { X-Tier = "$trunk $avp(tier)$avp(why)" }, log = "dialled $oU"`,
			`on = "outbound", trunks = ["acme"], number = "00$rU", from_user = "x$fU"`,
			`on = "failure", set_attributes = { why = " after $rs to $fU" }`)
		w.pbx.dial("1555")
		invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		describe := func(m *sip.Message) string {
			return fmt.Sprint(m.URI, " ", m.Get(sip.To), " ", m.Address(sip.From).URI.User, " ", m.Values("X-Tier"))
		}
		w.equal(describe(invite), "sip:00+1555@acme.example <sip:00+1555@acme.example> x201 [acme]")
		w.carrier.reply(invite, 503)
		w.equal(describe(w.backup.expect("1 INVITE")), "sip:+1555@spare.example <sip:+1555@spare.example> 201 [spare 2 after 503 to 201]")
		w.equal(fmt.Sprint(strings.Count(w.log.String(), `text="dialled 1555"`)), "1")
	})
}

func TestARewrittenNumberIsRoutedAndThenStripped(t *testing.T) {
	simulate(t, twoTrunks, func(w *world) {
		w.rules(
			`on = "outbound", when = '$rU == "13"', reply = "403 Barred"`,
			`on = "outbound", when = 'len($rU) == 2', number = "9555$rU"`,
			`on = "outbound", request_uri = "sip:$rU@$rd;user=phone"`)
		w.pbx.dial("%313")
		w.pbx.expect("403 to 1 INVITE")
		w.pbx.dial("12")
		w.equal(w.backup.expect("1 INVITE").URI, "sip:7755512@spare.example;user=phone")
	})
}

func TestAnEditThatComesOutEmptyIsLeftOut(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.rules(`on = "outbound", number = "$avp(x)", from = "<sip:$avp(x)@a>", to_user = "$avp(x)", request_uri = "$avp(x)", set_headers = { X-A = "$avp(x)" }`)
		w.pbx.dial("12", "X-A: forged")
		invite := w.carrier.expect("1 INVITE")
		w.equal(invite.URI+" "+invite.Address(sip.From).URI.User+" "+invite.Get(sip.To)+invite.Header("X-A"), "sip:12@acme.example acct <sip:12@acme.example>")
		w.equal(fmt.Sprint(w.proxy.Rules.Load().Status()), "[{rule[1] outbound 1 4}]")
	})
}

func TestInboundRewritesAreRestoredAfterARestart(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.rules(`on = "inbound", number = "$(rU{s.substr,-3,0})", from_name = "Sales: $(fn{s.unquote})", to_user = "$rU"`)
		pbx, carrier := w.callIn()
		w.contains(pbx.remote, `"Sales: Desk" <sip:201@pbx.test>`)
		w.contains(pbx.local, "<sip:100@pbx.test>")
		pass(carrier, pbx, 2, sip.INVITE)
		w.restart()
		pass(pbx, carrier, 7, sip.BYE)
	})
}

func TestCodecsAreLimitedInLaterOffersAndAfterARestart(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.rules(`on = "outbound", remove_codecs = ["PCMA"], prefer_codecs = ["G722"]`)
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.expect("1 INVITE")
		late := w.carrier.send(withCodecs(w.carrier.response(invite, 200, "callee"), "0 8 9"))
		answer := w.pbx.expect("200 to 1 INVITE")
		w.equal(codecsOf(answer), "9 0")
		w.carrier.send(late)
		w.equal(codecsOf(w.pbx.expect("200 to 1 INVITE")), "0 9")
		pbx, carrier := w.pbx.asCaller(answer), w.carrier.asCallee(invite)
		pbx.do(1, sip.ACK)
		w.carrier.expect("1 ACK")

		w.restart() // without any rules
		carrier.send(withCodecs(carrier.build(1, sip.UPDATE), "8 0 9"))
		update := w.pbx.expect("1 UPDATE")
		w.equal(codecsOf(update), "9 0")
		w.pbx.send(withCodecs(w.pbx.response(update, 200, ""), "0 9"))
		w.equal(codecsOf(w.carrier.expect("200 to 1 UPDATE")), "0 9")
		pbx.send(withCodecs(pbx.build(2, sip.UPDATE), "8"))
		w.pbx.expect("488 to 2 UPDATE")
		pass(pbx, carrier, 3, sip.BYE)
	})
}

func TestATrunkWithoutACodecIsPassedOver(t *testing.T) {
	simulate(t, twoTrunks, func(w *world) {
		w.rules(`on = "outbound", trunks = ["acme"], keep_codecs = ["G729"]`, `on = "outbound", remove_codecs = ["PCMA"]`)
		w.pbx.send(withCodecs(w.pbx.request(sip.INVITE), "8"))
		w.pbx.expect("488 to 1 INVITE")
		w.pbx.send(withCodecs(w.pbx.request(sip.INVITE), "8 0"))
		w.carrier.expect()
		w.equal(codecsOf(w.backup.expect("1 INVITE")), "0")
	})
}

func TestNoRuleStopsAnEmergencyCall(t *testing.T) {
	for _, action := range []string{`reply = "403 No"`, `drop = true`, `next_trunk = true`, `keep_codecs = ["G729"]`, `use_trunk = "gone"`} {
		simulate(t, twoTrunks, func(w *world) {
			w.rules(`on = "outbound", ` + action)
			call := withCodecs(w.pbx.request(sip.INVITE), "0")
			call.URI = "sip:911@192.0.2.10"
			w.pbx.send(call)
			w.equal(w.carrier.expect("1 INVITE").Body, call.Body)
		})
	}
}

func TestADroppedCallHearsNothing(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.rules(`on = "inbound", log = "dropped", drop = true`)
		w.carrier.handle = func(m *sip.Message) { w.t.Error(m) }
		invite := w.carrier.dial("1")
		time.Sleep(time.Second)
		w.carrier.send(invite)
		w.pbx.expect()
		w.equal(fmt.Sprint(strings.Count(w.log.String(), "text=dropped")), "1")
		w.wantCalls(0)
	})
}

func TestReplyRulesEditARepeatedAnswerAlike(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.rules(
			`on = "reply", remove_headers = ["Server"], log = "$rs"`,
			`on = "reply", set_headers = { X-Was = "$hdr(Server)" }, drop = true`)
		w.pbx.dial("1")
		invite := w.carrier.expect("1 INVITE")
		w.carrier.reply(invite, 183)
		w.carrier.reply(invite, 180, "RSeq: 1")
		w.pbx.expect("180 to 1 INVITE")
		for range 2 {
			w.carrier.reply(invite, 200, "Server: gw")
			answer := w.pbx.expect("200 to 1 INVITE")
			w.equal(answer.Header("Server")+"|"+answer.Header("X-Was"), "|gw")
		}
		w.equal(fmt.Sprint(strings.Count(w.log.String(), "text=200")), "1")
	})
}

func TestFailureRulesSeeTheEdgesOwnFailures(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.rules(`on = "failure", reply = "480 Was $rs", set_headers = { X-Trunk = "$trunk" }`)
		w.pbx.dial("1")
		time.Sleep(32*time.Second + time.Millisecond)
		failure := w.pbx.expect("480 to 1 INVITE")
		w.equal(failure.Reason+" "+failure.Header("X-Trunk"), "Was 408 acme")
	})
}

func TestACancelledCallKeepsItsCodeAndTriesNoMore(t *testing.T) {
	simulate(t, twoTrunks, func(w *world) {
		w.rules(`on = "failure", reply = "480 Gone", next_trunk = true`)
		call := w.pbx.dial("1")
		invite := w.carrier.expect("1 INVITE")
		w.carrier.reply(invite, 100)
		w.pbx.send(sibling(call, sip.CANCEL))
		w.carrier.reply(w.carrier.expect("1 CANCEL"), 200)
		w.carrier.reply(invite, 487)
		w.pbx.expect("200 to 1 CANCEL", "487 to 1 INVITE")
		w.backup.expect()
	})
}

func TestNextTrunkSkipsTheOtherGateways(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		w.rules(`on = "failure", next_trunk = true`)
		w.pbx.dial("1")
		w.carrier.reply(w.carrier.expect("1 INVITE"), 500)
		w.pbx.expect("500 to 1 INVITE")
		w.backup.expect()
	})
}

func TestRulesRunOnACallWithoutARoute(t *testing.T) {
	simulate(t, pbxTable, func(w *world) {
		w.rules(`on = "outbound", log = "$rU"`, `on = "failure", reply = "604 Nowhere"`)
		w.pbx.dial("911")
		w.pbx.expect("604 to 1 INVITE")
		synctest.Wait()
		w.contains(w.log.String(), "text=911")
	})
}

func TestOneRuleEditsAndThenRefuses(t *testing.T) {
	const edits = `on = "outbound", when = '$rU startsWith "900"', set_headers = { "P-Asserted-Identity" = "<sip:$fU@$rd>" }, remove_headers = ["X-FS-*"], remove_codecs = ["PCMA"]`
	simulate(t, oneGateway, func(w *world) {
		w.rules(edits + `, reply = "403 Not Allowed"`)
		w.pbx.dial("9001")
		w.equal(w.pbx.expect("403 to 1 INVITE").Reason, "Not Allowed")
		w.carrier.expect()
		w.rules(edits)
		w.pbx.dial("9001")
		w.equal(w.carrier.expect("1 INVITE").Header("P-Asserted-Identity"), "<sip:201@acme.example>")
	})
}
