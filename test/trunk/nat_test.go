package trunk

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/netns"
	"pbxmate/test/rig/phone"
)

// translate makes the router a NAT that changes the port too. A new zone forgets the old mappings.
func translate(t *testing.T, router *netns.Host, public string, zone int) {
	router.Run(t, rig.Tool(t, "nft"), fmt.Sprintf(`flush ruleset; add table ip nat {
		chain zone { type filter hook prerouting priority raw; ct zone set %d; };
		chain out { type nat hook postrouting priority srcnat; ip saddr 10.0.0.0/24 meta l4proto udp snat to %s:40000-40999; };
	}`, zone, public))
}

func TestCallsPassANAT(t *testing.T) {
	t.Parallel()
	network := netns.New(t)
	router := network.Host(t, "router", "10.0.0.1/24", "198.51.100.7/24", "198.51.100.8/24")
	office := network.Host(t, "office", "10.0.0.10/24", "10.0.0.20/24")
	carrier := network.Host(t, "carrier", "198.51.100.1/24") // it has no route to the office
	router.Run(t, "sh", "-c", `cd /proc/sys/net/ipv4
		echo 1 > ip_forward
		echo 0 | tee conf/all/send_redirects conf/eth0/send_redirects`)
	office.IP(t, "route add default via 10.0.0.1")
	translate(t, router, "198.51.100.7", 1)

	cert, key := rig.Certificate(t, t.TempDir(), carrierHost)
	outside := phone.New(t, phone.Options{
		Namespace: carrier.Namespace, Host: outsideHost, Server: "198.51.100.1:5060", Domain: "carrier.test", User: "15550100", Mute: true,
	})
	rig.Start(t, carrier.Command(rig.Kamailio(t, "testdata/carrier.cfg", "-l", "udp:198.51.100.1:5060",
		"-A", fmt.Sprintf("CERTIFICATE=%q", cert), "-A", fmt.Sprintf("KEY=%q", key),
		"-A", `ALGORITHM="MD5"`, "-A", fmt.Sprintf(`OUTSIDE="sip:%s"`, outside.Addr()))...))
	desk := phone.New(t, phone.Options{
		Namespace: office.Namespace, Host: "10.0.0.20", Port: 5060, Server: "10.0.0.10:5070", User: "201", Mute: true,
	})

	command := office.Command(rig.Binary(t))
	inOffice := rig.WriteFile(t, t.TempDir(), "pbxmate", "#!/bin/sh\nexec "+strings.Join(command.Args, " ")+` "$@"`)
	rig.Must(t, os.Chmod(inOffice, 0o700))
	daemon := rig.StartBuild(t, inOffice, `[edge]
listen = ["udp:10.0.0.10:5070"]
[[pbx]]
address = "sip:10.0.0.20"
[[trunk]]
name = "acme"
domain = "carrier.test"
gateways = ["sip:198.51.100.1"]
username = "acct"
password = "s3cret"
from_user = "acct"
register = true
number_from = "to"
`)

	callEachWay := func(public string) {
		rig.Eventually(t, "the trunk registers from "+public, func() bool {
			status, _ := daemon.Command(t, "status", "--json")
			return strings.Contains(status, "sip:acct@"+public+":40")
		})

		near := desk.Dial(t, "15550100")
		far := outside.Incoming(t)
		far.Answer(t)
		near.WaitAnswered(t)
		rig.WantText(t, far.Invite.Header("Contact"), "@"+public+":40")
		far.Hold(t)
		far.Hangup(t)
		near.WaitEnded(t)

		far = outside.Dial(t, "15550199")
		near = desk.Incoming(t)
		near.Answer(t)
		far.WaitAnswered(t)
		far.Hangup(t)
		near.WaitEnded(t)
	}
	callEachWay("198.51.100.7")

	translate(t, router, "198.51.100.8", 2)
	output, err := daemon.Command(t, "trunk", "refresh", "acme")
	if err != nil {
		t.Fatal(output)
	}
	callEachWay("198.51.100.8")
}

func TestPublicAddressMayBeANameAndIsReloaded(t *testing.T) {
	t.Parallel()
	pbx, carrier := listenUDP(t, pbxHost), listenUDP(t, carrierHost)
	port := rig.FreePort(t)
	tables := func(public string) string { // the address is only written in headers
		return fmt.Sprintf(`[edge]
listen = ["udp:127.0.0.1:%d"]
public_address = %q
local_networks = [%q]
[[pbx]]
address = %q
[[trunk]]
name = "acme"
domain = %q
username = "acct"
password = "s3cret"
register = true
`, port, public, pbxHost, pbx.URI(), carrier.addr())
	}

	seen := make(chan *sip.Message, 100)
	carrier.Serve(func(m *sip.Message, from netip.AddrPort) {
		switch m.Method {
		case sip.REGISTER:
			carrier.Send(from, m.Response(sip.StatusOK, "OK", "registrar"))
		case sip.INVITE:
			carrier.Send(from, m.Response(sip.StatusBusyHere, "Busy Here", "callee"))
		}
		seen <- m
	})
	await := func(method, public string) *sip.Message {
		for {
			select {
			case m := <-seen:
				if m.Method == method && strings.Contains(m.Get(sip.Contact), fmt.Sprint("@", public, ":", port)) {
					return m
				}
			case <-time.After(time.Minute):
				t.Fatalf("no %s has a Contact at %s", method, public)
			}
		}
	}

	daemon := rig.StartDaemon(t, tables("127.0.9.9"))
	await(sip.REGISTER, "127.0.9.9")
	for _, public := range []string{"sbc.pbx.test", "127.0.9.8"} {
		daemon.Reload(t, tables(public))
		await(sip.REGISTER, public)

		_, _ = daemon.Command(t, "call", "15550100") // it is busy
		invite := await(sip.INVITE, public)
		rig.WantText(t, invite.Get(sip.RecordRoute), public)
		if strings.Contains(invite.String(), "127.0.9.9") {
			t.Errorf("the first address still shows:\n%s", invite)
		}

		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+daemon.API.Listen+"/RPC",
			strings.NewReader(`{"jsonrpc": "2.0", "method": "uac.reg_dump", "id": 1}`))
		rig.Must(t, err)
		request.Header.Set("Authorization", "Bearer "+daemon.API.Token.Reveal())
		response, err := http.DefaultClient.Do(request)
		rig.Must(t, err)
		dump, err := io.ReadAll(response.Body)
		rig.Must(t, errors.Join(err, response.Body.Close()))
		rig.WantText(t, string(dump), fmt.Sprint(public, ":", port))
	}
}
