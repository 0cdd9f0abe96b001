//go:build debian

package packaging

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

// host is a clean Debian root, with a network of its own that leads nowhere.
type host struct {
	root      string
	namespace string
	leader    string // the id of its systemd
}

func command(t *testing.T, args ...string) {
	t.Helper()
	if output, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%q: %v\n%s", args, err, output)
	}
}

func newHost(t *testing.T) *host {
	h := &host{root: filepath.Join(t.TempDir(), "root"), namespace: fmt.Sprint("packaging-", os.Getpid())}
	command(t, "ip", "netns", "add", h.namespace)
	t.Cleanup(func() { command(t, "ip", "netns", "delete", h.namespace) })
	command(t, "ip", "-n", h.namespace, "link", "set", "lo", "up")
	if clean := os.Getenv("DEBIAN_ROOT"); clean != "" {
		command(t, "cp", "-a", clean, h.root)
	} else {
		command(t, "debootstrap", "--variant=minbase", "--include=systemd,systemd-sysv,dbus,iproute2", "bookworm", h.root)
	}
	debs, _ := filepath.Glob(filepath.Join(rig.Root(t), "dist", "pbxmate_*_"+runtime.GOARCH+".deb"))
	if len(debs) != 1 {
		t.Fatalf("dist holds %d packages; run `make package`", len(debs))
	}
	command(t, "cp", debs[0], h.root+"/root/pbxmate.deb")
	h.boot(t)
	return h
}

func (h *host) boot(t *testing.T) {
	container := rig.Start(t, exec.Command("systemd-nspawn", "--boot", "--quiet", "--console=passive", "--register=no", "--keep-unit",
		"--capability=CAP_NET_ADMIN", "--resolv-conf=off", "--link-journal=no",
		"--network-namespace-path=/run/netns/"+h.namespace, "--directory", h.root))
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := h.try("journalctl --no-pager -n 60 -u 'pbxmate*'")
			t.Log(journal)
		}
		_ = container.Stop()
	})
	rig.Eventually(t, "systemd has booted", func() bool {
		children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", container.Pid()))
		h.leader = strings.TrimSpace(string(children))
		// Until then, entering the process would not enter the container.
		if name, _ := os.ReadFile("/proc/" + h.leader + "/comm"); string(name) != "systemd\n" {
			return false
		}
		state, _ := h.try("systemctl is-system-running")
		return state == "running" || state == "degraded"
	})
}

func (h *host) try(script string) (string, error) {
	cmd := exec.Command("nsenter", "--target", h.leader, "--all", "sh", "-ec", script)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	output, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(output)), err
}

func (h *host) run(t *testing.T, script string) string {
	t.Helper()
	output, err := h.try(script)
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return output
}

func (h *host) want(t *testing.T, script, want string) {
	t.Helper()
	if got := h.run(t, script); got != want {
		t.Errorf("%s printed:\n%s\nwant:\n%s", script, got, want)
	}
}

func (h *host) await(t *testing.T, script string) {
	t.Helper()
	rig.Eventually(t, script, func() bool {
		_, err := h.try(script)
		return err == nil
	})
}

func (h *host) wantFault(t *testing.T, finding string, want bool) {
	t.Helper()
	report, _ := h.try("pbxmate doctor")
	if !strings.Contains(report, finding) || strings.Contains(report, "fault      "+finding) != want {
		t.Errorf("want a fault in %s: %v\n%s", finding, want, report)
	}
}

func TestThePackageRunsTheDemoAsItsUser(t *testing.T) {
	h := newHost(t)
	h.run(t, "dpkg -i /root/pbxmate.deb")
	h.run(t, "runuser -u pbxmate -- pbxmate demo --once; runuser -u pbxmate -- pbxmate check")
	h.want(t, "systemd-analyze verify pbxmate.service pbxmate@two.service", "")
	h.want(t, "pbxmate version", "pbxmate "+h.run(t, "dpkg-query -W -f '${Version}' pbxmate"))
	h.want(t, "stat -c '%a %U:%G' /etc/pbxmate /etc/pbxmate/pbxmate.toml /var/lib/pbxmate",
		"2750 root:pbxmate\n640 root:pbxmate\n700 pbxmate:pbxmate")
	h.want(t, "bash -c '. /usr/share/bash-completion/completions/pbxmate; complete -p pbxmate' | grep -c start_pbxmate", "1")
	h.run(t, "dpkg --purge pbxmate; test ! -e /etc/pbxmate; test ! -e /var/lib/pbxmate")
}

const (
	mainPID    = "systemctl show --value -p MainPID "
	addLAN     = "ip link add lan type veth peer name other; ip address add 10.77.0.11/24 dev lan; ip link set lan up; ip link set other up"
	hasAddress = "ip -o address | grep -q 10.77.0.10/24"
	haTable    = "[ha]\ninterface = 'lan'\naddresses = ['10.77.0.10/24']\nrouter_id = 15\nwitnesses = []\n"
)

func TestTheServiceFromInstallToRemoval(t *testing.T) {
	h := newHost(t)
	h.run(t, `dpkg -i /root/pbxmate.deb
		echo secret | pbxmate init --domain 127.0.0.3 --username acct --password-file - --listen 127.0.0.1
		pbxmate init -c /etc/pbxmate/two.toml --domain 127.0.0.3 --listen 127.0.0.1:5072
		systemctl start pbxmate pbxmate@two
		pbxmate status
		pbxmate status -c /etc/pbxmate/two.toml
		if cmp -s /var/lib/pbxmate/edge-secret /var/lib/pbxmate-two/edge-secret; then exit 1; fi`)
	h.wantFault(t, "unit (pbxmate)", true)
	h.run(t, "systemctl enable pbxmate")
	h.wantFault(t, "unit (pbxmate)", false)

	// Root can read a password file that the service cannot.
	h.run(t, `(umask 077; echo secret > /etc/pbxmate/acct)
		sed -i 's|^password = .*|password_file = "/etc/pbxmate/acct"|' /etc/pbxmate/pbxmate.toml`)
	if said, err := h.try("pbxmate check"); err == nil || !strings.Contains(said, "/etc/pbxmate/acct: permission denied") {
		t.Errorf("check said: %s", said)
	}
	h.wantFault(t, "permissions", true)
	h.run(t, "chmod g+r /etc/pbxmate/acct; pbxmate check")

	first := h.run(t, mainPID+"pbxmate")
	h.want(t, "grep -E '^(CapEff|NoNewPrivs|Seccomp):' /proc/"+first+"/status; stat -c %U /proc/"+first+"/.",
		"CapEff:\t0000000000003020\nNoNewPrivs:\t1\nSeccomp:\t2\npbxmate")
	h.run(t, `sed -i 's/"carrier"/"renamed"/' /etc/pbxmate/pbxmate.toml; systemctl reload pbxmate`)
	h.await(t, "pbxmate status | grep -q renamed")
	h.run(t, "cp -p /etc/pbxmate/pbxmate.toml /root/good; echo 'bad = 1' >> /etc/pbxmate/pbxmate.toml")
	if _, err := h.try("systemctl reload pbxmate"); err == nil {
		t.Error("the reload of a bad file succeeded")
	}

	// The next version ships another commented file, and must leave a daemon with a bad one running.
	h.run(t, `dpkg-deb -R /root/pbxmate.deb /root/next; echo '# new' >> /root/next/etc/pbxmate/pbxmate.toml
		sed -i 's/^Version: .*/&+next/' /root/next/DEBIAN/control; dpkg-deb -Znone -b /root/next /root/next.deb`)
	const state = "cat /var/lib/pbxmate/edge-secret /var/lib/pbxmate/api-token /etc/pbxmate/two.toml"
	kept, instance := h.run(t, state), h.run(t, mainPID+"pbxmate@two")
	h.run(t, "dpkg --force-confold -i /root/next.deb 2>&1 | grep 'pbxmate.service still runs the old version'")
	h.want(t, mainPID+"pbxmate", first)
	h.run(t, "test $("+mainPID+"pbxmate@two) -ne "+instance)
	h.run(t, "cp -p /root/good /etc/pbxmate/pbxmate.toml; dpkg -i /root/next.deb; cmp /root/good /etc/pbxmate/pbxmate.toml; pbxmate status")
	h.want(t, state, kept)
	second := h.run(t, mainPID+"pbxmate")
	if second == first {
		t.Error("the upgrade did not restart the daemon")
	}

	h.run(t, "kill -STOP "+second)
	h.await(t, "journalctl -u pbxmate | grep -q 'Watchdog timeout'")
	h.await(t, "test $("+mainPID+"pbxmate) -ne "+second+"; systemctl is-active pbxmate")
	if journal := h.run(t, "journalctl -u pbxmate@two"); strings.Contains(journal, "Watchdog") {
		t.Errorf("the watchdog bit a healthy daemon:\n%s", journal)
	}

	h.run(t, "dpkg -r pbxmate; test -s /etc/pbxmate/pbxmate.toml")
	h.want(t, state, kept)
	h.want(t, "systemctl is-active pbxmate pbxmate@two || true", "inactive\ninactive")
}

// The stand-in for FreeSWITCH is only a process of another user, for the sandbox to see and signal.
func TestFailoverInsideTheSandbox(t *testing.T) {
	h := newHost(t)
	h.run(t, `dpkg -i /root/pbxmate.deb
		`+addLAN+`
		cp /bin/sleep /usr/local/bin/freeswitch
		printf '[Service]\nExecStart=/usr/local/bin/freeswitch 1000\n' > /etc/systemd/system/freeswitch.service
		systemctl start freeswitch
		cat > /etc/pbxmate/pbxmate.toml <<-END
		`+haTable+`
		notify_master = ["/bin/sh", "-c", "grep freeswitch /proc/$(`+mainPID+`freeswitch)/comm && kill -0 $(`+mainPID+`freeswitch) && touch /var/lib/pbxmate/could-kill"]
		END
		systemctl start pbxmate`)
	h.await(t, hasAddress+"; test -e /var/lib/pbxmate/could-kill")
	h.run(t, "systemctl restart pbxmate")
	h.await(t, hasAddress)
	h.run(t, "systemctl stop pbxmate; if "+hasAddress+"; then exit 1; fi; systemctl start pbxmate")
	h.await(t, hasAddress)

	crashed := h.run(t, mainPID+"pbxmate")
	h.run(t, "kill -9 "+crashed)
	h.await(t, "test $("+mainPID+"pbxmate) -ne "+crashed+"; systemctl is-active pbxmate; "+hasAddress)
	// With no restart, only ExecStopPost can remove the address before it lapses.
	h.run(t, `mkdir /etc/systemd/system/pbxmate.service.d; printf '[Service]\nRestart=no\n' > /etc/systemd/system/pbxmate.service.d/once.conf
		systemctl daemon-reload; kill -9 $(`+mainPID+`pbxmate)
		until systemctl -q is-failed pbxmate; do sleep 0.02; done; if `+hasAddress+`; then exit 1; fi`)

	h.run(t, `printf '[freeswitch]\npassword = "x"\n' >> /etc/pbxmate/pbxmate.toml`)
	h.wantFault(t, "restart_policy", true)
	h.run(t, "echo Restart=always >> /etc/systemd/system/freeswitch.service; systemctl daemon-reload")
	h.wantFault(t, "restart_policy", false)
}

// With no standby, the call lives only if systemd has the daemon back before the address lapses.
func TestRestartingALoneMasterLosesNoCall(t *testing.T) {
	freeswitch.Binary(t)
	h := newHost(t)
	h.run(t, "dpkg -i /root/pbxmate.deb; "+addLAN)
	command(t, "ip", "netns", "exec", h.namespace, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_nonlocal_bind")
	fs := freeswitch.Start(t, freeswitch.Options{
		Namespace: h.namespace, Host: "10.77.0.10", Profile: freeswitch.Params{"track-calls": "true"},
		PublicDialplan: `<extension name="echo"><condition><action application="answer"/><action application="echo"/></condition></extension>`,
	})
	rig.Must(t, os.WriteFile(h.root+"/etc/pbxmate/pbxmate.toml", []byte(fs.Table()+haTable), 0))
	h.run(t, "systemctl start pbxmate")
	h.await(t, hasAddress)
	call := phone.New(t, phone.Options{Namespace: h.namespace, Host: "10.77.0.11", Server: fs.External()}).Call(t, "1")

	for i, restart := range []string{"systemctl restart pbxmate", "kill -9 $(" + mainPID + "pbxmate)", "dpkg -i /root/pbxmate.deb"} {
		before := h.run(t, mainPID+"pbxmate")
		h.run(t, restart)
		h.await(t, "test $("+mainPID+"pbxmate) -ne "+before+"; pbxmate status | grep 'Failover: master'")
		call.Say(600 + 300*i)
		call.WaitHears(t, 600+300*i)
		if call.Ended() || call.Reinvites() > 0 {
			t.Fatalf("%s disturbed the call", restart)
		}
	}
	call.Hangup(t)
}
