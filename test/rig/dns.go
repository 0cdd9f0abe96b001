package rig

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

// StartDNS runs dnsmasq for the zone "test" alone.
// Each line is one of its options, such as "host-record=a.test,127.0.0.3".
func StartDNS(t testing.TB, port, ttl int, lines ...string) *Process {
	t.Helper()
	options := append([]string{
		fmt.Sprint("port=", port), fmt.Sprint("local-ttl=", ttl),
		"listen-address=127.0.0.1", "bind-interfaces", "no-resolv", "no-hosts", "local=/test/", "log-queries",
	}, lines...)
	path := WriteFile(t, t.TempDir(), "dnsmasq.conf", strings.Join(options, "\n")+"\n")

	server := Start(t, exec.Command(Tool(t, "dnsmasq"), "--no-daemon", "--conf-file="+path))
	server.WaitFor(t, "started")
	return server
}
