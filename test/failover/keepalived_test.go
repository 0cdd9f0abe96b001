package failover

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
)

// The daemon's table is imported from keepalived's file, as an operator who migrates would get it.
func TestPairingWithKeepalived(t *testing.T) {
	t.Parallel()
	const v3 = "version 3\nadvert_int 0.1\n"
	for name, c := range map[string]struct{ instance, address, peerPrefix string }{
		"v2 with PASS, unicast": {"authentication {\nauth_type PASS\nauth_pass longer-than-8\n}\n", pair.Floating + "/24", "192.0.2."},
		"v3 multicast":          {v3, pair.Floating + "/24\n192.0.2.9/24", ""},
		"v3 unicast":            {v3, pair.Floating + "/24", "192.0.2."},
		"v3 IPv6 multicast":     {v3, "fe80::10/64\n" + pair.FloatingIPv6 + "/64", ""},
		"v3 IPv6 unicast":       {v3, pair.FloatingIPv6 + "/64", "2001:db8::"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := pair.New(t)
			config := func(self, peer, priority int) string {
				text := c.instance
				if c.peerPrefix != "" {
					text += fmt.Sprintf("unicast_src_ip %[1]s%[2]d\nunicast_peer {\n%[1]s%[3]d\n}\n", c.peerPrefix, self, peer)
				}
				return fmt.Sprintf("vrrp_instance VI_1 {\nstate BACKUP\nnopreempt\ninterface eth0\nvirtual_router_id 15\npriority %d\n%svirtual_ipaddress {\n%s\n}\n}\n",
					priority, text, c.address)
			}
			floating, _, _ := strings.Cut(c.address, "/")
			p.A.Start(t, p.A.Do(t, "import", "keepalived", rig.WriteFile(t, p.A.Dir, "keepalived.conf", config(11, 12, 254))))
			p.A.Await(t, election.Master)
			keepalived := p.B.StartKeepalived(t, config(12, 11, 100))
			keepalived.WaitFor(t, "Entering BACKUP STATE")
			silenceAllowed := 4 * 100 * time.Millisecond
			if !strings.HasPrefix(c.instance, v3) {
				silenceAllowed *= 10
			}
			pair.Throughout(t, silenceAllowed+500*time.Millisecond, "keepalived stands by", func() bool { return !p.B.Has(t, floating) })

			p.A.Do(t, "ha", "switchover")
			rig.Eventually(t, "keepalived has the address", func() bool { return p.B.Has(t, floating) })
			pair.Throughout(t, silenceAllowed, "pbxmate stands by", func() bool { return p.A.Status(t).State == election.Standby })

			rig.Must(t, keepalived.Stop())
			p.A.Await(t, election.Master)
			status := p.A.Status(t)
			if !strings.HasSuffix(status.Reason, "resigned") {
				t.Errorf("it took over because %s", status.Reason)
			}
			for reason, count := range status.Dropped {
				if count > 0 {
					t.Errorf("%d of keepalived's adverts were dropped for their %s", count, reason)
				}
			}
		})
	}
}

func TestAMasterThatWasCutOffYieldsToKeepalived(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.A.Start(t, pair.Table+"priority = 200\n")
	p.A.Await(t, election.Master)
	keepalived := p.B.StartKeepalived(t, "vrrp_instance VI_1 {\nversion 3\nadvert_int 0.1\ninterface eth0\nvirtual_router_id 15\n"+
		"unicast_peer {\n192.0.2.11\n}\nvirtual_ipaddress {\n192.0.2.10/24\n}\n}\n")
	keepalived.WaitFor(t, "Entering BACKUP STATE")
	p.Gateway.Cut(t)
	pair.Throughout(t, watch, "a lost witness changes nothing", func() bool { return !p.B.Has(t, pair.Floating) })
	p.Gateway.Restore(t)

	p.A.Cut(t)
	keepalived.WaitFor(t, "Entering MASTER STATE")
	p.A.Restore(t)
	p.A.Await(t, election.Standby)
	pair.Throughout(t, watch, "keepalived stays master", func() bool { return p.B.Has(t, pair.Floating) && !p.A.Has(t, pair.Floating) })
}
