package pair

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"pbxmate/ha"
	"pbxmate/ha/election"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/inside"
	"pbxmate/test/rig/netns"
)

// capabilities are all that the daemon has, as under its systemd unit.
const capabilities = "-all,+net_admin,+net_raw,+kill"

// Node is one host of the pair.
type Node struct {
	*netns.Host
	Address    string
	Dir        string // which the daemon's user may write to
	Agent      *rig.Process
	FreeSWITCH *freeswitch.Server
	user       *syscall.Credential
}

func newNode(t testing.TB, network *netns.Network, name, number string) *Node {
	t.Helper()
	n := &Node{Address: "192.0.2." + number}
	n.Host = network.Host(t, name, n.Address+"/24", "2001:db8::"+number+"/64")
	n.IP(t, "route add default via "+GatewayHost)
	n.Dir, n.user = rig.Unprivileged(t)
	// The daemon's user may be unable to enter the folder that the binary was built in.
	if binary := filepath.Join(n.Dir, "pbxmate"); os.Link(rig.Binary(t), binary) != nil {
		rig.Must(t, exec.Command("install", rig.Binary(t), binary).Run())
	}
	return n
}

func (n *Node) pbxmate(args ...string) *exec.Cmd {
	return n.Command(slices.Concat([]string{
		"setpriv", fmt.Sprint("--reuid=", n.user.Uid), fmt.Sprint("--regid=", n.user.Gid), "--clear-groups", "--no-new-privs", "--pdeathsig=KILL",
		"--inh-caps=" + capabilities, "--ambient-caps=" + capabilities, "--bounding-set=" + capabilities,
		n.Dir + "/pbxmate", "--config", n.Dir + "/pbxmate.toml",
	}, args)...)
}

// Start runs the daemon with these tables, and a [freeswitch] table when the node has one.
func (n *Node) Start(t testing.TB, tables string) {
	t.Helper()
	head := "state_dir = \"state\"\n[api]\ntoken = \"test-token\"\n"
	if n.FreeSWITCH != nil {
		head += n.FreeSWITCH.Table()
	}
	rig.WriteFile(t, n.Dir, "pbxmate.toml", head+tables)
	n.Resume(t)
}

// Resume runs the daemon again, after it has ended.
func (n *Node) Resume(t testing.TB) {
	t.Helper()
	n.Agent = rig.Start(t, n.pbxmate("run"))
	n.Agent.WaitFor(t, "msg=ready")
}

// Try runs a pbxmate command on the node.
func (n *Node) Try(args ...string) (string, error) {
	output, err := n.pbxmate(args...).CombinedOutput()
	return string(output), err
}

// Do runs a pbxmate command that must succeed.
func (n *Node) Do(t testing.TB, args ...string) string {
	t.Helper()
	output, err := n.Try(args...)
	if err != nil {
		t.Fatalf("pbxmate %q: %v\n%s", args, err, output)
	}
	return output
}

// Transport makes its connections on the node.
func (n *Node) Transport() *http.Transport {
	return &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
			return inside.Namespace(n.Namespace, func() (net.Conn, error) { return net.Dial(network, address) })
		},
	}
}

// Get asks the daemon's API.
func (n *Node) Get(t testing.TB, path string) string {
	t.Helper()
	client := http.Client{Timeout: time.Minute, Transport: n.Transport()}
	request, err := http.NewRequest(http.MethodGet, "http://"+API+path, nil)
	rig.Must(t, err)
	request.Header.Set("Authorization", "Bearer test-token")
	response, err := client.Do(request)
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return string(body)
}

// Status is that of failover.
func (n *Node) Status(t testing.TB) (status ha.Status) {
	t.Helper()
	rig.Must(t, json.Unmarshal([]byte(n.Get(t, "/v1/ha")), &status))
	return status
}

// Await waits until the node has this state, and the addresses to go with it.
func (n *Node) Await(t testing.TB, state election.State) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%s is %s", n.Address, state), func() bool {
		status := n.Status(t)
		return status.State == state && status.Serving == (state == election.Master)
	})
}

// Hears reports whether the node knows a peer in this state.
func (n *Node) Hears(t testing.TB, state election.State) bool {
	t.Helper()
	return slices.ContainsFunc(n.Status(t).Peers, func(peer ha.PeerStatus) bool { return peer.State == string(state) })
}

// StartKeepalived runs keepalived on the node, in place of the daemon.
func (n *Node) StartKeepalived(t testing.TB, config string) *rig.Process {
	t.Helper()
	dir := t.TempDir()
	return rig.Start(t, n.Command(rig.Tool(t, "keepalived"), "--dont-fork", "--log-console", "--no-syslog", "--vrrp", "--dont-respawn",
		"--use-file", rig.WriteFile(t, dir, "keepalived.conf", config), "--pid", dir+"/main.pid", "--vrrp_pid", dir+"/vrrp.pid"))
}
