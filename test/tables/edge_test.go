// Package tables tests trunks from real databases, call limits and the cluster, through the built daemon.
package tables

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/test/rig"
)

type edge struct {
	*rig.Daemon
	addr netip.AddrPort
	head string
}

// startEdge takes what follows the first keys of [edge].
func startEdge(t *testing.T, format string, args ...any) *edge {
	t.Helper()
	e := &edge{addr: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(rig.FreePort(t)))}
	e.head = fmt.Sprintf("[edge]\nlisten = ['udp:%s']\ndns_servers = ['127.0.0.1:%d']\nsecret = 'the same on every node'\n", e.addr, rig.FreePort(t))
	e.Daemon = rig.StartDaemon(t, e.head+fmt.Sprintf(format, args...))
	return e
}

func (e *edge) trunk(t *testing.T, name string) sipedge.TrunkDetail {
	t.Helper()
	trunk, err := api.Get[sipedge.TrunkDetail](t.Context(), e.Client, "/v1/trunks/"+name)
	rig.Must(t, err)
	return trunk
}

func (e *edge) names(t *testing.T) string {
	t.Helper()
	trunks, err := api.Get[sipedge.Trunks](t.Context(), e.Client, "/v1/trunks")
	rig.Must(t, err)
	var names []string
	for _, trunk := range trunks {
		names = append(names, trunk.Name)
	}
	return strings.Join(names, " ")
}

func (e *edge) status(t *testing.T) *sipedge.Status {
	t.Helper()
	status, err := api.Get[agent.Status](t.Context(), e.Client, "/v1/status")
	rig.Must(t, err)
	return status.Edge
}

func (e *edge) waitState(t *testing.T, name, state string) {
	t.Helper()
	rig.Eventually(t, name+" is "+state, func() bool { return string(e.trunk(t, name).Registration.State) == state })
}

func (e *edge) waitCalls(t *testing.T, name string, calls int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(name, " has ", calls, " calls"), func() bool { return e.trunk(t, name).Calls == calls })
}

// run runs a command that must succeed, and print each of wanted.
func (e *edge) run(t *testing.T, command string, wanted ...string) {
	t.Helper()
	output, err := e.Command(t, strings.Fields(command)...)
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	contains(t, output, wanted...)
}

func (e *edge) runFails(t *testing.T, command, wanted string) {
	t.Helper()
	output, err := e.Command(t, strings.Fields(command)...)
	if err == nil {
		t.Errorf("%s succeeded", command)
	}
	contains(t, output, wanted)
}

// contains also fails on a password, all of which start alike.
func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, part := range wanted {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
	if strings.Contains(text, "pw-") {
		t.Errorf("a password shows in:\n%s", text)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// account is the statement that adds a row to uacreg. All its names are made from the first.
func account(name string, carrier *peer) string {
	return strings.ReplaceAll(`INSERT INTO uacreg (l_uuid, l_username, l_domain, r_username, r_domain, auth_username, auth_password, auth_proxy, expires)
		VALUES ('$', 'local-$', 'pbx.test', 'remote-$', 'carrier.test', 'auth-$', 'pw-auth-$', '`+carrier.URI()+`', 600);`, "$", name)
}

func record(name string) string { return "remote-" + name + "@carrier.test" }
