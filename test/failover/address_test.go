package failover

import (
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/ipsocket"
	"pbxmate/ha/vrrp"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
)

const multicastTable = `[ha]
interface = "eth0"
addresses = ["192.0.2.10/24", "192.0.2.9/24", "2001:db8::10/64"]
router_id = 15
`

func TestAddressesAreAnnouncedRepairedAndNeverOutliveTheAgent(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.Start(t, multicastTable)
	addresses := []string{pair.Floating, "192.0.2.9", pair.FloatingIPv6}
	for _, address := range addresses {
		p.Outside.IP(t, "neighbour replace "+address+" dev eth0 nud reachable lladdr "+p.A.Hardware(t))
		repairs := p.A.Status(t).AddressRepairs
		rig.Eventually(t, "the loss of "+address+" is counted", func() bool { // one just before a renewal is not seen
			p.A.IP(t, "address delete "+address+map[bool]string{true: "/64", false: "/24"}[address == pair.FloatingIPv6]+" dev eth0")
			rig.Eventually(t, address+" is put back", func() bool { return p.A.Has(t, address) })
			return p.A.Status(t).AddressRepairs > repairs
		})
	}

	p.A.Agent.Kill()
	killed := time.Now()
	for _, address := range addresses {
		rig.Eventually(t, address+" lapses", func() bool { return !p.A.Has(t, address) })
	}
	t.Logf("the addresses lapsed in %s", time.Since(killed))
	for _, address := range addresses {
		p.AwaitNeighbour(t, address, p.B)
	}

	p.A.IP(t, "address add 192.0.2.10/32 dev eth0") // as a keepalived that was killed leaves it
	p.A.Resume(t)
	p.Settle(t, p.B)
	rig.Eventually(t, "the standby removes a stray address", func() bool { return !p.A.Has(t, pair.Floating) })

	p.B.Agent.Kill()
	p.B.Do(t, "ha", "release")
	if p.B.Has(t, pair.Floating) || p.B.Has(t, pair.FloatingIPv6) {
		t.Error("an address outlived `ha release`")
	}
	p.A.Await(t, election.Master)
}

func TestForeignAdvertsAreCountedAndChangeNothing(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.Start(t, multicastTable)
	path := vrrp.Path{From: netip.MustParseAddr(pair.OutsideHost), To: netip.MustParseAddr(p.A.Address)}
	advert := func(change func(*vrrp.Router)) []byte {
		router := vrrp.Router{Version: 3, ID: 15, Interval: time.Second, Addresses: []netip.Addr{netip.MustParseAddr(pair.Floating)}}
		change(&router)
		return router.MarshalAdvert(254, path)
	}
	valid := advert(func(*vrrp.Router) {})
	socket, err := inside.Namespace(p.Outside.Namespace, func() (*ipsocket.Socket, error) { return ipsocket.Raw(false, 112) })
	rig.Must(t, err)
	defer socket.Close()
	for reason, packet := range map[vrrp.Drop][]byte{
		vrrp.DropRouterID:  advert(func(r *vrrp.Router) { r.ID = 16 }),
		vrrp.DropVersion:   advert(func(r *vrrp.Router) { r.Version = 2 }),
		vrrp.DropAddresses: advert(func(r *vrrp.Router) { r.Addresses[0] = path.From }),
		vrrp.DropMalformed: valid[:10],
		vrrp.DropChecksum:  append(valid[:11:11], 9),
	} {
		rig.Must(t, socket.Send(packet, ipsocket.Header{To: path.To}))
		rig.Eventually(t, "a drop is counted as "+string(reason), func() bool { return p.A.Status(t).Dropped[reason] == 1 })
	}
	routed, err := inside.Namespace(p.Outside.Namespace, func() (net.Conn, error) { return net.Dial("ip4:112", p.A.Address) })
	rig.Must(t, err)
	defer func() { _ = routed.Close() }()
	_, err = routed.Write(valid)
	rig.Must(t, err)
	rig.Eventually(t, "a low TTL is counted", func() bool { return p.A.Status(t).Dropped[vrrp.DropTTL] == 1 })
	if status := p.A.Status(t); !status.Serving || len(status.Peers) != 1 || p.B.Status(t).Promotions > 0 {
		t.Errorf("the master was disturbed: %+v", status)
	}
}

func TestBIRDExportsTheAddressFromTheMaster(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	const exported = "198.51.100.10"
	bird := func(command func(...string) *exec.Cmd, config string) {
		dir := t.TempDir()
		rig.Start(t, command(rig.Tool(t, "bird"), "-d", "-s", dir+"/control", "-c", rig.WriteFile(t, dir, "bird.conf", "protocol device {}\n"+config)))
	}
	routes := "router id 192.0.2.1; protocol kernel { ipv4 { export all; }; }\n"
	for _, node := range []*pair.Node{p.A, p.B} {
		routes += "protocol bgp { local as 65000; neighbor " + node.Address + " as 65001; passive; ipv4 { import all; export none; }; }\n"
	}
	bird(p.Gateway.Command, routes)
	for _, node := range []*pair.Node{p.A, p.B} {
		bird(node.Command, "router id "+node.Address+`;
			protocol direct { ipv4; interface "lo"; }
			protocol bgp { local as 65001; neighbor 192.0.2.1 as 65000; connect delay time 1; connect retry time 1; error wait time 1,1;
				ipv4 { import none; export where net = `+exported+`/32; }; }`)
	}
	p.Start(t, strings.Replace(pair.Table, pair.Floating+"/24", exported, 1)+"address_interface = \"lo\"\n")
	for _, master := range []*pair.Node{p.A, p.B, p.A} {
		rig.Eventually(t, "the router has a route to "+master.Address, func() bool {
			return strings.Contains(p.Gateway.IP(t, "route show "+exported), "via "+master.Address)
		})
		p.Settle(t, master)
		master.Do(t, "ha", "switchover")
	}
}
