package rig

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

// StartDNS runs dnsmasq for the zone "test" alone. Each line is one of its options, such as "host-record=a.test,127.0.0.3".
func StartDNS(t testing.TB, port, ttl int, lines ...string) *Process {
	t.Helper()
	config := fmt.Sprintf("port=%d\nlocal-ttl=%d\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\nlocal=/test/\nlog-queries\n", port, ttl)
	path := WriteFile(t, t.TempDir(), "dnsmasq.conf", config+strings.Join(lines, "\n")+"\n")
	server := Start(t, exec.Command(Tool(t, "dnsmasq"), "--no-daemon", "--conf-file="+path))
	server.WaitFor(t, "started")
	return server
}
