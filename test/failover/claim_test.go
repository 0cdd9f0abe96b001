package failover

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
)

// providerAddress is where each node finds the mock provider, on its own loopback interface.
const providerAddress = "127.0.0.1:8900"

// provider is a mock of a cloud's API. A node's id there is the last number of its address.
type provider struct {
	mutex   sync.Mutex
	holder  string
	refused map[string]bool // the nodes whose claims fail
	away    bool
}

func nodeID(n *pair.Node) string { return strings.TrimPrefix(n.Address, "192.0.2.") }

func (p *provider) with(change func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	change()
}

func (p *provider) await(t *testing.T, holder *pair.Node) {
	t.Helper()
	rig.Eventually(t, "the provider has the address at "+holder.Address, func() (holds bool) {
		p.with(func() { holds = p.holder == nodeID(holder) })
		return holds
	})
}

var (
	hetznerAssign = regexp.MustCompile(`^POST /v1/floating_ips/4711/actions/assign \{"server": ?(\d+)\}$`)
	awsAssign     = regexp.MustCompile(`^POST / Action=AssignPrivateIpAddresses&Version=2016-11-15&NetworkInterfaceId=eni-(\d+)` +
		`&PrivateIpAddress.1=192.0.2.10&AllowReassignment=true$`)
	awsDescribe = regexp.MustCompile(`^POST / Action=DescribeNetworkInterfaces&Version=2016-11-15&NetworkInterfaceId.1=eni-(\d+)$`)
)

func (p *provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	request := fmt.Sprint(r.Method, " ", r.URL.Path, " ", string(body))
	credential := r.Header.Get("Authorization")
	assign := append(hetznerAssign.FindStringSubmatch(request), awsAssign.FindStringSubmatch(request)...)

	p.mutex.Lock()
	defer p.mutex.Unlock()
	switch {
	case credential != "Bearer token" && !strings.HasPrefix(credential, "AWS4-HMAC-SHA256 Credential=key/"):
		w.WriteHeader(http.StatusUnauthorized)
	case p.away, assign != nil && p.refused[assign[1]]:
		w.WriteHeader(http.StatusServiceUnavailable)
	case assign != nil:
		p.holder = assign[1]
	case request == "GET /v1/floating_ips/4711 ":
		_, _ = fmt.Fprintf(w, "{\n \"floating_ip\": {\n  \"id\": 4711,\n  \"server\": %s,\n  \"type\": \"ipv4\"\n }\n}\n", p.holder)
	case !awsDescribe.MatchString(request):
		w.WriteHeader(http.StatusBadRequest)
	case awsDescribe.FindStringSubmatch(request)[1] == p.holder:
		_, _ = io.WriteString(w, "<item><privateIpAddress>192.0.2.10</privateIpAddress></item>")
	}
}

// startCloud installs the manual's recipe on both nodes, pointed at the mock, and returns the tables that use it.
func startCloud(t *testing.T, p *pair.Pair, recipe string) (*provider, string) {
	t.Helper()
	rig.Tool(t, "curl")
	manual, err := os.ReadFile(filepath.Join(rig.Root(t), "docs/failover.md"))
	rig.Must(t, err)
	script := regexp.MustCompile("(?s)```sh\n(#!/bin/sh\n# " + recipe + ".*?)```").FindStringSubmatch(string(manual))[1]
	script = regexp.MustCompile(`https://[^/\s"]+`).ReplaceAllString(script, "http://"+providerAddress)

	mock := &provider{holder: "0", refused: map[string]bool{}}
	for _, n := range []*pair.Node{p.A, p.B} {
		listener, err := inside.Namespace(n.Namespace, func() (net.Listener, error) { return net.Listen("tcp", providerAddress) })
		rig.Must(t, err)
		server := &http.Server{Handler: mock, ReadHeaderTimeout: time.Minute}
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { _ = server.Close() })

		settings := fmt.Sprintf("export no_proxy='*'; TOKEN=token FLOATING_IP_ID=4711 SERVER_ID=%[1]s "+
			"KEY_ID=key SECRET=secret REGION=eu-west-1 ADDRESS=192.0.2.10 ENI=eni-%[1]s\n", nodeID(n))
		rig.Must(t, os.Chmod(rig.WriteFile(t, n.Dir, "cloud.env", settings), 0o644))
		rig.Must(t, os.Chmod(rig.WriteFile(t, n.Dir, "floating-ip", strings.ReplaceAll(script, "/etc/pbxmate", n.Dir)), 0o755))
	}
	return mock, pair.Table + `claim_command = ["./floating-ip", "claim"]
		verify_command = ["./floating-ip", "verify"]
		`
}

func TestTheManualsCloudRecipesMoveAndKeepTheAddress(t *testing.T) {
	t.Parallel()
	for _, recipe := range []string{"AWS", "Hetzner"} {
		t.Run(recipe, func(t *testing.T) {
			t.Parallel()
			p := pair.New(t)
			mock, tables := startCloud(t, p, recipe)
			p.Start(t, tables+"verify_interval = \"300ms\"\n")
			p.A.Do(t, "ha", "switchover")
			p.Settle(t, p.B)
			mock.await(t, p.B)

			mock.with(func() { mock.holder = "99" })
			mock.await(t, p.B)

			mock.with(func() { mock.away = true })
			rig.Eventually(t, "the status says so", func() bool { return strings.Contains(p.B.Do(t, "ha", "status"), "exit status 2") })
			pair.Throughout(t, 4*time.Second, "an API that is away moves nothing", func() bool { return p.B.Status(t).Serving })

			mock.with(func() { mock.away, mock.holder, mock.refused[nodeID(p.B)] = false, "99", true })
			p.B.Await(t, election.Fault)
			rig.WantText(t, p.B.Status(t).Reason, "address claim", "503")
			p.A.Await(t, election.Master)
			mock.await(t, p.A)
		})
	}
}

func TestTheAddressIsClaimedAgainAfterASplit(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	mock, tables := startCloud(t, p, "Hetzner")
	p.Start(t, tables+"verify_interval = \"1h\"\n")

	p.A.Isolate(t)
	p.B.Isolate(t)
	p.B.Await(t, election.Master)
	mock.with(func() { mock.holder = nodeID(p.A) })
	p.A.Restore(t)
	p.Settle(t, p.B)
	mock.await(t, p.B)
}
