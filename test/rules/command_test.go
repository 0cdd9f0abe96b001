package rules_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/sipedge/rules/dryrun"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/ua/send"
	"pbxmate/test/rig"
)

// start runs a command while the test plays its peers.
func (s *site) start(args ...string) <-chan string {
	result, t := make(chan string, 1), s.t
	go func() {
		output, err := s.Command(t, args...)
		result <- fmt.Sprint(output, "exit: ", err)
	}()
	return result
}

func TestSendAnswersTheChallengeAndReturnsTheReply(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	guard := digest.NewAuthenticator("carrier")
	challenge := func(p *peer, method string, account digest.Credentials) string {
		first := p.getsMethod(method)
		p.reply(first, sip.StatusProxyAuthenticationRequired, "Proxy-Authenticate: "+guard.Challenge(first, guard.Check(first, account)))
		second := p.gets(first)
		if guard.Check(second, account) != digest.Valid {
			t.Fatal(second)
		}
		p.reply(second, 202, "X-Id: 7")
		return second.String()
	}

	result := s.start("send", "+15550100", "two\nlines", "--trunk", "acme")
	rig.WantText(t, challenge(s.acme, "MESSAGE", digest.Credentials{Username: "acct", Password: "s3cret"}),
		"MESSAGE sip:+15550100@acme.example ", "From: <sip:acct@acme.example>", "CSeq: 2 MESSAGE", "text/plain", "\r\n\r\ntwo\nlines")
	rig.WantText(t, <-result, "202 Reason", "X-Id: 7", "exit: <nil>")

	phone := s.peer("127.0.0.5")
	result = s.start("send", "sip:100@"+phone.Addr.String(), "--method", "notify", "-H", "Event: check-sync",
		"--username", "admin", "--password-file", rig.WriteFile(t, t.TempDir(), "pw", "pw\r\n"))
	rig.WantText(t, challenge(phone, "NOTIFY", digest.Credentials{Username: "admin", Password: "pw"}), "Event: check-sync", "Contact: <sip:")
	rig.WantText(t, <-result, "exit: <nil>")

	// The trunk's account is only for the trunk.
	result = s.start("send", "100", "hello")
	s.pbx.reply(s.pbx.getsMethod("MESSAGE"), sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="carrier", nonce="n"`)
	rig.WantText(t, <-result, "refused with 401: challenged, and there is no username", "exit status 1")

	for want, request := range map[string]send.Request{
		"neither a number":    {},
		"on its own":          {To: "1", Method: "invite"},
		"is not a header":     {To: "1", Headers: []string{"X-A: 1\r\nX-B: 2"}},
		"writes v itself":     {To: "1", Headers: []string{"v: SIP/2.0/UDP a"}},
		"no enabled trunk is": {To: "1", Trunk: "none"},
		"no PBX is named":     {To: "1", PBX: "none"},
	} {
		_, err := api.Post[send.Reply](t.Context(), s.Client, "/v1/messages", request)
		if failure, ok := errors.AsType[*api.Error](err); !ok || failure.Status != http.StatusBadRequest || !strings.Contains(failure.Message, want) {
			t.Errorf("got %v, want 400 with %s", err, want)
		}
	}
}

const pastedInvite = `INVITE sip:004930123@192.0.2.10:5070 SIP/2.0
Via: SIP/2.0/UDP 192.0.2.10:5080;branch=z9hG4bK1
From: <sip:201@pbx.test>;tag=1
To: <sip:004930123@pbx.test>
Call-ID: pasted
CSeq: 1 INVITE
Content-Length: 99
`

func TestRuleTest(t *testing.T) {
	t.Parallel()
	all, dir := examples(t), t.TempDir()
	s := newSite(t, "")
	s.Kill()
	run := func(rules, text string, flags ...string) string {
		s.Configure(t, s.tables(rules))
		return <-s.start(append([]string{"rule", "test", rig.WriteFile(t, dir, "saved.txt", text)}, flags...)...)
	}

	firstRule, _, _ := strings.Cut(all["e164"], "\n\n")
	shown := regexp.MustCompile("(?s)\\$ pbxmate rule test invite.txt\n(.*?)```").FindStringSubmatch(readDoc(t, "rules.md"))[1]
	s.equal(run(firstRule, pastedInvite), strings.Replace(shown, "198.51.100.1:5060", s.acme.Addr.String(), 1)+"exit: <nil>")

	emergency := strings.ReplaceAll(pastedInvite, "004930123", "911")
	rig.WantText(t, run(strings.ReplaceAll(all["emergency"], "https://web.example", "http://"+s.API.Listen), emergency),
		`would log at WARN: "201 dialled 911"`, `would send a MESSAGE to "100"`, `would post a webhook: {"extension":"201"`)
	rig.WantText(t, run(all["premium"], strings.ReplaceAll(pastedInvite, "0049", "900")), "=> refused by premium with 403 Not Allowed")

	nuisance := strings.ReplaceAll(pastedInvite, "201@", "+15550009@")
	rig.WantText(t, run(all["friends"], "2026/01/05 10:00:00.1 "+s.backup.Addr.String()+" -> 192.0.2.10:5070\n"+nuisance), "inbound, trunk backup", "=> dropped by nuisance")
	rig.WantText(t, run(all["friends"], nuisance), "outbound, trunk acme", "no rule matched")
	rig.WantText(t, run(all["friends"], nuisance, "--direction", "inbound"), "name one with --trunk", "exit status 1")

	_, headers, _ := strings.Cut(pastedInvite, "\n")
	var report dryrun.Report
	rig.Must(t, json.NewDecoder(strings.NewReader(run(all["out-of-credit"], "SIP/2.0 603 Decline\n"+headers, "--json"))).Decode(&report))
	result := report.Messages[0]
	s.equal(fmt.Sprint(result.Matches[0].Rule, result.Removed, result.Added), "declined-is-busy[SIP/2.0 603 Decline] [SIP/2.0 486 Busy Here]")
}

func TestABadRuleIsRefusedWithItsLineAndTheOldOnesStay(t *testing.T) {
	t.Parallel()
	s := newSite(t, examples(t)["premium"])
	s.Reload(t, s.tables("[[rule]]\non = \"outbound\"\nwhen = '$ru startswith \"9\"'\n"))
	const linesOfTheRig = 4
	rig.WantText(t, s.Output(), fmt.Sprintf("pbxmate.toml:%d: rule[1].when", linesOfTheRig+strings.Count(s.tables(""), "\n")+3))
	s.equal(s.pbx.gets(s.pbx.call("201", "9001")).Summary(), "403 Not Allowed")
}
