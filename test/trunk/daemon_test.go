package trunk

import (
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

func TestReloadLeavesCallsAndRegistrationsAlone(t *testing.T) {
	t.Parallel()
	port := rig.FreePort(t)
	s := newSite(t, plainLink, port, "")
	near := phone.New(t, phone.Options{Host: pbxHost, Port: port, Server: s.edge, User: "201"}).Dial(t, "15550100")
	far := s.outside.Incoming(t)
	far.Answer(t)
	near.WaitAnswered(t)

	s.Reload(t, s.tables+"expirs = 5\n")
	rig.WantText(t, s.Output(), "reload refused", s.ConfigPath+":25: trunk[1].expirs: unknown key")
	s.Reload(t, s.tables+"[[trunk]]\nname = \"second\"\ndomain = \"127.0.0.9\"\n")
	if status := edgeStatus(t, s.Daemon); status.TrunkCount != 2 || status.CallCount != 1 {
		t.Fatalf("got %+v", status)
	}
	near.Hold(t)
	if count := strings.Count(s.kamailio.Output(), "authenticated REGISTER"); count != 1 {
		t.Errorf("the trunk registered %d times", count)
	}

	withoutTrunks, _, _ := strings.Cut(s.tables, "[[trunk]]")
	s.Reload(t, withoutTrunks)
	s.kamailio.WaitFor(t, "expires=0")
	near.Hangup(t) // its BYE is still authenticated
	far.WaitEnded(t)
	rig.Must(t, s.Stop())
}

func TestCallCommandPrintsTheLadderAndNoSecret(t *testing.T) {
	t.Parallel()
	s := newSite(t, plainLink, rig.FreePort(t), "")
	call := rig.Start(t, exec.Command(rig.Binary(t), "call", "-c", s.ConfigPath, "--trunk", "acme", "--json", "15550100"))
	s.outside.Incoming(t).Answer(t)
	rig.Must(t, call.Wait())
	rig.WantText(t, call.Output(), `"completed": true`, `"cseq": "4 BYE"`, "Proxy-Authorization: Digest [hidden]")

	s.Reload(t, strings.Replace(s.tables, "s3cret", "s3cretly-wrong", 1))
	failed, err := s.Command(t, "call", "--trunk", "acme", "15550100")
	rig.WantText(t, failed, "INVITE (CSeq 3)", "the call failed: 503 Trunk Authentication Failed: the credentials were rejected")
	status, _ := s.Command(t, "status", "--json")
	all := call.Output() + failed + status + s.Output()
	if err == nil || strings.Contains(all, "s3cret") || strings.Contains(all, "response=") {
		t.Errorf("it exited with %v after:\n%s", err, all)
	}
}

func TestDemoNeedsNoRoot(t *testing.T) {
	t.Parallel()
	dir, user := rig.Unprivileged(t)
	rig.Must(t, exec.Command("install", rig.Binary(t), dir).Run())
	demo := exec.Command(dir+"/pbxmate", "demo", "--once")
	demo.SysProcAttr = &syscall.SysProcAttr{Credential: user}
	output, err := demo.CombinedOutput()
	if err != nil || !regexp.MustCompile(`(?s)BYE \(CSeq 2\).*BYE \(CSeq 4\).*The call completed`).Match(output) {
		t.Errorf("%v:\n%s", err, output)
	}
}

func TestCommandsReachTheDaemonPastAMistakeInItsFile(t *testing.T) {
	a, _ := startEdge(t, "", pbxHost, carrierHost)
	mistakes := []string{
		"[[trunk]]\ntitle = \"x\"\n",
		"[[trunk]]\nname = \"unclosed\n",
		"[freeswitch]\npassword_file = \"absent\"\n",
	}
	for _, mistake := range mistakes {
		a.Configure(t, mistake)
		output, err := a.Command(t, "check")
		if err == nil {
			t.Errorf("%q passed the check: %s", mistake, output)
		}
		output, err = a.Command(t, "status")
		if err != nil || !strings.Contains(output, "Trunks: 1") {
			t.Errorf("with %q: %v\n%s", mistake, err, output)
		}
	}
}

func TestAMistypedCommandFails(t *testing.T) {
	t.Parallel()
	for _, group := range []string{"trunk", "rule", "ban", "freeswitch", "fusionpbx", "ha", "import", "db"} {
		output, err := exec.Command(rig.Binary(t), group, "lsit").CombinedOutput()
		if err == nil || !strings.Contains(string(output), `"lsit"`) {
			t.Errorf("pbxmate %s lsit: %v\n%s", group, err, output)
		}
	}
}
