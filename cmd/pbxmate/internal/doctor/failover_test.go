package doctor_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/postgres"
)

const (
	floating = "10.77.0.10"
	haTables = `[ha]
interface = "lan"
addresses = ["` + floating + `/24"]
router_id = 15
witnesses = []
`
	edgeTables = "[edge]\nlisten = [\"udp:" + floating + ":5070\"]\nsecret = \"the-s3cret\"\n"
)

// node is one of two hosts on a cable.
type node struct {
	namespace string
	dir       string
	daemon    *rig.Process
}

func run(t *testing.T, args ...string) {
	t.Helper()
	if output, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%q: %v\n%s", args, err, output)
	}
}

func startPair(t *testing.T) (a, b *node) {
	if os.Geteuid() != 0 {
		t.Skip("network namespaces need root")
	}
	ip := rig.Tool(t, "ip")
	a, b = new(node), new(node)
	for i, n := range []*node{a, b} {
		n.namespace, n.dir = fmt.Sprintf("doctor-%d-%s-%d", os.Getpid(), t.Name(), i), t.TempDir()
		run(t, ip, "netns", "add", n.namespace)
		t.Cleanup(func() { run(t, ip, "netns", "delete", n.namespace) })
	}
	run(t, ip, "link", "add", "lan", "netns", a.namespace, "type", "veth", "peer", "name", "lan", "netns", b.namespace)
	for i, n := range []*node{a, b} {
		n.sh(t, fmt.Sprintf("%s address add 10.77.0.1%d/24 dev lan; %[1]s link set lan up; %[1]s link set lo up", ip, i+1))
	}
	return a, b
}

func (n *node) prefix(t *testing.T) []string {
	return []string{rig.Tool(t, "ip"), "netns", "exec", n.namespace}
}

func (n *node) sh(t *testing.T, script string) {
	t.Helper()
	run(t, append(n.prefix(t), "sh", "-ec", script)...)
}

func (n *node) command(t *testing.T, args ...string) *exec.Cmd {
	args = append(append(n.prefix(t), rig.Binary(t), "-c", n.dir+"/pbxmate.toml"), args...)
	return exec.Command(args[0], args[1:]...)
}

func (n *node) start(t *testing.T, tables string) {
	if n.daemon != nil {
		rig.Must(t, n.daemon.Stop())
	}
	rig.WriteFile(t, n.dir, "pbxmate.toml", "state_dir = \"state\"\n"+tables)
	n.daemon = rig.Start(t, n.command(t, "run"))
	n.daemon.WaitFor(t, "ready")
}

// await waits until the failover status, without its history, has each of these.
func (n *node) await(t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		rig.Eventually(t, "the status has "+text, func() bool {
			output, _ := n.command(t, "ha", "status").Output()
			now, _, _ := strings.Cut(string(output), "\nChange")
			return strings.Contains(now, text)
		})
	}
}

// examine compares with other, unless that is nil.
func (n *node) examine(t *testing.T, other *node) examination {
	t.Helper()
	var args []string
	if other != nil {
		args = []string{"--peer", rig.WriteFile(t, t.TempDir(), "peer.json", other.examine(t, nil).json)}
	}
	return examine(t, n.prefix(t), n.dir+"/pbxmate.toml", args...)
}

func TestNodesThatDisagreeAreFound(t *testing.T) {
	t.Parallel()
	a, b := startPair(t)
	a.start(t, edgeTables+haTables)
	a.await(t, "master")
	a.examine(t, nil).wantFaults(t, "other_node").want(t, doctor.Unchecked, "same_on_both")

	b.start(t, edgeTables+haTables)
	b.await(t, "master", "standby")
	a.await(t, "master", "standby")
	a.examine(t, b).wantFaults(t).want(t, doctor.OK, "same_on_both edge.secret", "same_on_both ha.addresses")
	b.examine(t, a).wantFaults(t)
	a.examine(t, a).wantFaults(t, "same_on_both")

	b.start(t, strings.Replace(edgeTables, "the-s3cret", "another-s3cret", 1)+haTables)
	a.examine(t, b).want(t, doctor.Fault, "same_on_both edge.secret")

	b.start(t, "[edge]\nlisten = [\"udp:10.77.0.12:5070\"]\n"+haTables)
	b.examine(t, a).want(t, doctor.Fault, "secret", "listen", "same_on_both edge.listen")

	b.start(t, strings.ReplaceAll(edgeTables+haTables, floating, "10.77.0.20"))
	a.examine(t, b).want(t, doctor.Fault, "other_node addresses", "same_on_both ha.addresses")

	b.start(t, edgeTables+strings.Replace(haTables, "router_id = 15", "router_id = 16", 1))
	b.examine(t, a).want(t, doctor.Fault, "other_node", "same_on_both ha.router_id")

	b.sh(t, rig.Tool(t, "ip")+" link set lan down")
	b.await(t, "fault")
	b.examine(t, nil).want(t, doctor.Fault, "interface lan", "failover")
}

func TestAClaimThatCannotWorkIsFound(t *testing.T) {
	t.Parallel()
	a, b := startPair(t)
	a.start(t, haTables+"claim_command = ['true']\nverify_command = ['sh', '-c', 'echo no answer; exit 2']\nverify_interval = '100ms'\n")
	a.await(t, "master", "no answer")

	b.start(t, haTables+"claim_command = ['./absent']\n")
	b.await(t, "standby")
	a.await(t, "standby")
	a.examine(t, b).wantFaults(t, "failover address claim").want(t, doctor.OK, "claim claim_command", "claim verify_command")
	b.examine(t, a).wantFaults(t, "claim claim_command")

	b.start(t, haTables)
	b.examine(t, a).want(t, doctor.Fault, "same_on_both ha.claim_command")
}

func TestEachFaultOfRecoveryIsFound(t *testing.T) {
	t.Parallel()
	freeswitch.Binary(t)
	a, b := startPair(t)
	db := postgres.Start(t, postgres.Options{Namespace: a.namespace, Host: "10.77.0.11"})
	dsn := fmt.Sprintf("pgsql://hostaddr=10.77.0.11 port=%d dbname=postgres user=postgres password='a host=s3cret'", db.Port)
	// The host that runs this test may have a freeswitch.service; test/packaging plants that fault under a systemd of its own.
	const policy = "on_demotion = \"keep\"\nprofiles = [\"internal\", \"external\"]\n"
	var servers []*freeswitch.Server
	for _, n := range []*node{a, b} {
		n.sh(t, "echo 1 > /proc/sys/net/ipv4/ip_nonlocal_bind")
		fs := freeswitch.Start(t, freeswitch.Options{
			Namespace: n.namespace, Host: floating, InternalPort: 5060, ExternalPort: 5080,
			Core: freeswitch.Params{"core-db-dsn": dsn, "switchname": "pbx"}, Profile: freeswitch.Params{"track-calls": "true"},
		})
		servers = append(servers, fs)
		n.start(t, fs.Table()+haTables+policy)
		n.await(t, "master")
	}
	a.await(t, "standby")
	b.await(t, "standby")
	b.examine(t, a).wantFaults(t).want(t, doctor.OK, "track_calls internal", "track_calls external", "shared_database", "nonlocal_bind ipv4", "same_on_both switchname")

	fs := servers[1]
	fs.Profile = freeswitch.Params{"track-calls": "true", "odbc-dsn": dsn, "all-reg-options-ping": "true"}
	for _, name := range []string{"callcenter", "fifo", "db"} {
		fs.Modules = append(fs.Modules, "mod_"+name)
		fs.Configurations += `<configuration name="` + name + `.conf"><settings><param name="odbc-dsn" value="` + dsn + `"/></settings></configuration>`
	}
	fs.Reload(t)
	b.examine(t, nil).
		want(t, doctor.Warning, "quiet_standby internal", "quiet_standby mod_callcenter", "quiet_standby mod_fifo", "quiet_standby mod_db").
		says(t, "master_modules")

	fs.Modules, fs.Configurations = nil, ""
	fs.Core, fs.Profile = freeswitch.Params{}, nil
	fs.Restart(t)
	b.sh(t, "echo 0 > /proc/sys/net/ipv4/ip_nonlocal_bind")
	b.await(t, "standby")
	b.examine(t, a).wantFaults(t, "track_calls internal", "track_calls external", "shared_database", "switchname", "nonlocal_bind ipv4", "same_on_both switchname")

	// The file is mended, but FreeSWITCH was not restarted.
	fs.Core = servers[0].Core
	fs.Reload(t)
	b.examine(t, nil).want(t, doctor.Fault, "shared_database").says(t, "does not use the core-db-dsn")

	b.start(t, fs.Table()+haTables+strings.Replace(policy, "external", "outside", 1))
	b.await(t, "fault")
	b.examine(t, nil).want(t, doctor.Fault, "profile outside", "failover")
	a.examine(t, nil).wantFaults(t, "other_node 10.77.0.12")
}
