// Package netns makes a switched network of hosts, each a network namespace, for one test.
package netns

import (
	"crypto/rand"
	"os"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/test/rig"
)

// Interface is each host's end of its cable.
const Interface = "eth0"

// Network is one switch. Nothing on it can reach the machine's own network.
type Network struct {
	prefix string
	bridge *Host
}

// Host is a namespace.
type Host struct {
	Namespace string
	ip        string
	port      string
	bridge    *Host
}

// New skips the test when it is not run as root.
func New(t testing.TB) *Network {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("network namespaces need root")
	}
	n := &Network{prefix: "pbxmate-" + rand.Text()[:8] + "-"}
	n.bridge = n.namespace(t, "switch")
	n.bridge.IP(t, "link add switch up type bridge mcast_snooping 0")
	return n
}

func (n *Network) namespace(t testing.TB, name string) *Host {
	t.Helper()
	h := &Host{Namespace: n.prefix + name, ip: rig.Tool(t, "ip"), port: "to-" + name, bridge: n.bridge}
	run(t, exec.Command(h.ip, "netns", "add", h.Namespace))
	t.Cleanup(func() { run(t, exec.Command(h.ip, "netns", "delete", h.Namespace)) })

	h.Run(t, "sh", "-c", `cd /proc/sys/net
		echo 0 > ipv6/conf/default/accept_dad
		echo 1 > ipv4/ip_nonlocal_bind
		echo 1 > ipv6/ip_nonlocal_bind`)
	return h
}

// Host plugs in a host with these addresses, such as "192.0.2.11/24". Programs on it may bind to any address.
func (n *Network) Host(t testing.TB, name string, addresses ...string) *Host {
	t.Helper()
	h := n.namespace(t, name)
	n.bridge.IP(t, "link add "+h.port+" up master switch type veth peer name "+Interface+" netns "+h.Namespace)

	commands := []string{"link set lo up", "link set " + Interface + " up"}
	for _, address := range addresses {
		commands = append(commands, "address add "+address+" dev "+Interface)
	}
	h.IP(t, commands...)
	return h
}

// Command is a program to run on the host.
func (h *Host) Command(args ...string) *exec.Cmd {
	return exec.Command(h.ip, append([]string{"netns", "exec", h.Namespace}, args...)...)
}

// Run runs a program that must succeed, and returns its output.
func (h *Host) Run(t testing.TB, args ...string) string {
	t.Helper()
	return run(t, h.Command(args...))
}

// IP runs commands of ip(8).
func (h *Host) IP(t testing.TB, commands ...string) string {
	t.Helper()
	cmd := exec.Command(h.ip, "-n", h.Namespace, "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	return run(t, cmd)
}

// Has reports whether the address is on any of the host's interfaces.
func (h *Host) Has(t testing.TB, address string) bool {
	t.Helper()
	return strings.Contains(h.IP(t, "address show"), " "+address+"/")
}

// Hardware is the host's Ethernet address.
func (h *Host) Hardware(t testing.TB) string {
	t.Helper()
	return strings.TrimSpace(h.Run(t, "cat", "/sys/class/net/"+Interface+"/address"))
}

// Cut drops all that the host sends or is sent. Its carrier stays, so it is not told.
func (h *Host) Cut(t testing.TB) {
	t.Helper()
	h.bridge.IP(t, "link set "+h.port+" nomaster")
}

// Unplug takes the host's carrier away.
func (h *Host) Unplug(t testing.TB) {
	t.Helper()
	h.bridge.IP(t, "link set "+h.port+" down")
}

// Isolate parts the host from all other isolated hosts, and from no one else.
func (h *Host) Isolate(t testing.TB) {
	t.Helper()
	h.bridge.IP(t, "link set "+h.port+" type bridge_slave isolated on")
}

// Restore undoes Cut, Unplug and Isolate.
func (h *Host) Restore(t testing.TB) {
	t.Helper()
	h.bridge.IP(t, "link set "+h.port+" up master switch", "link set "+h.port+" type bridge_slave isolated off")

	// An ARP query that went unanswered meanwhile would still fail the next connection with "no route to host".
	h.IP(t, "neighbour flush nud incomplete")
}

// Drop discards arriving packets that match an nftables expression, until the returned function is called.
func (h *Host) Drop(t testing.TB, match string) (undo func()) {
	t.Helper()
	nft := rig.Tool(t, "nft")
	table := "inet t" + rand.Text()[:8]
	h.Run(t, nft, "add table "+table+" { chain input { type filter hook input priority 0; "+match+" drop; }; }")
	return func() { h.Run(t, nft, "delete table "+table) }
}

func run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(cmd.Args, " "), err, output)
	}
	return string(output)
}
