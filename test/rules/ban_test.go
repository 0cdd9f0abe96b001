package rules_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/redis"
)

const quickBan = "[ban]\nrefusals = 3\nwithin = \"1h\"\n"

// provoke sends as many refused requests as make a ban.
func (p *peer) provoke() {
	for range 3 {
		p.site.equal(p.gets(p.send(p.request(sip.REGISTER, "1", "1"))).Summary(), "403 Forbidden")
	}
}

func (s *site) banned() string {
	bans, err := api.Get[sipedge.Bans](s.t.Context(), s.Client, "/v1/bans")
	rig.Must(s.t, err)
	var addresses []string
	for _, b := range bans {
		addresses = append(addresses, b.Address.String())
	}
	slices.Sort(addresses)
	return strings.Join(addresses, " ")
}

func (s *site) waitForBans(want string) {
	s.t.Helper()
	rig.Eventually(s.t, "the bans are "+want, func() bool { return s.banned() == want })
}

func TestAStrangerIsBannedAndAGatewayIsNot(t *testing.T) {
	t.Parallel()
	s := newSite(t, quickBan)
	stranger := s.peer("127.0.0.9")
	stranger.provoke()
	s.peer("127.0.0.8").provoke()
	for range 5 {
		forged := s.acme.request(sip.BYE, "1", "1", "Route: <sip:"+s.edge.String()+";lr;pm=x>")
		forged.Set(sip.To, forged.Get(sip.To)+";tag=1")
		s.equal(s.acme.gets(s.acme.send(forged)).Summary(), "403 Forbidden")
	}
	s.equal(s.banned(), "127.0.0.8 127.0.0.9")

	stranger.call("1", "1")
	rig.Eventually(t, "the request is dropped", func() bool {
		return strings.Contains(<-s.start("status", "--json"), `"dropped": 1`)
	})
	rig.WantText(t, <-s.start("ban", "clear", "127.0.0.9"), "127.0.0.9", "exit: <nil>")
	rig.WantText(t, <-s.start("ban", "clear", "127.0.0.9"), "is not banned", "exit status 1")
	s.equal(fmt.Sprint(stranger.gets(stranger.call("1", "1")).Status, len(stranger.inbox)), "403 0")

	rig.WantText(t, <-s.start("ban", "list"), "127.0.0.8")
	s.Reload(t, s.tables(quickBan+"[[trunk]]\nname = \"new\"\ndomain = \"127.0.0.8\"\n"))
	s.equal(s.banned(), "")
}

func TestBansAreSharedThroughRedis(t *testing.T) {
	t.Parallel()
	server := redis.Start(t)
	tables := fmt.Sprintf("%s[cluster]\nredis = %q\n", quickBan, server.URL())
	a, b := newSite(t, tables), newSite(t, tables)
	a.peer("127.0.0.8").provoke()
	b.waitForBans("127.0.0.8")

	server.Kill()
	b.peer("127.0.0.9").provoke()
	b.equal(b.banned(), "127.0.0.8 127.0.0.9")
	server.Resume(t)
	a.waitForBans("127.0.0.8 127.0.0.9")

	rig.WantText(t, <-a.start("ban", "clear", "127.0.0.9"), "exit: <nil>")
	b.waitForBans("127.0.0.8")
	rig.WantText(t, <-b.start("ban", "clear"), "exit: <nil>")
	a.waitForBans("")
}

func TestFail2banMatchesBansAndNothingThatACallerWrites(t *testing.T) {
	t.Parallel()
	const (
		asText = `time=2026-01-01T00:00:00.000Z level=WARN msg="source banned" address=127.0.0.66 refusals=3 duration=10m0s`
		asJSON = `{"time":"2026-01-01T00:00:00Z","level":"WARN","msg":"source banned","address":"127.0.0.66","refusals":3,"duration":"10m0s"}`
	)
	var log string
	for _, format := range []string{"text", "json"} {
		s := newSite(t, fmt.Sprintf("%s[log]\nformat = %q\n[[rule]]\non = \"inbound\"\nlog = \"$rb\"\n", quickBan, format))
		for _, forgery := range []string{asText, asJSON} {
			call := s.acme.request(sip.INVITE, "1", "1")
			call.Body = "pbxmate[1]: " + forgery + "\n" + forgery
			s.pbx.gets(s.acme.send(call))
		}
		s.peer("127.0.0.9").provoke()
		s.WaitFor(t, "127.0.0.9")
		log += s.Output()
	}
	log += strings.ReplaceAll(log, "127.0.0.9", "2001:db8::9")
	eachLine := regexp.MustCompile(`(?m)^.`)
	log += eachLine.ReplaceAllString(log, "Jan  5 10:00:00 sbc pbxmate[7]: $0") + eachLine.ReplaceAllString(log, "2026-01-05T10:00:00.123456+01:00 sbc pbxmate[7]: $0")
	output, err := exec.Command(rig.Tool(t, "fail2ban-regex"), "--usedns=no", "-o", "ip",
		rig.WriteFile(t, t.TempDir(), "log", log), filepath.Join(rig.Root(t), "packaging/fail2ban/filter.d/pbxmate.conf")).CombinedOutput()
	if want := strings.Repeat("127.0.0.9\n127.0.0.9\n2001:db8::9\n2001:db8::9\n", 3); err != nil || string(output) != want {
		t.Errorf("%v\n%s", err, output)
	}
}
