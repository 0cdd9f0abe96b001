// Package trunk tests the daemon's SIP edge against real peers and over real sockets.
package trunk

import (
	"context"
	"fmt"
	"testing"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

const (
	pbxHost     = "127.0.0.2"
	carrierHost = "127.0.0.3"
	outsideHost = "127.0.0.4"
)

// link is how the edge reaches the carrier.
type link struct {
	transport, algorithm string
	ipv6                 bool
}

var plainLink = link{transport: "udp", algorithm: "MD5"}

// site is the edge, registered with a Kamailio that has one outside phone behind it.
type site struct {
	*rig.Daemon
	edge     string // where the PBX sends its calls
	tables   string
	kamailio *rig.Process
	outside  *phone.Phone

	startCarrier func(*testing.T)
}

func newSite(t *testing.T, l link, pbxPort int, more string) *site {
	cert, key := rig.Certificate(t, t.TempDir(), carrierHost, "127.0.0.1", "::1")
	s := &site{edge: fmt.Sprint("127.0.0.1:", rig.FreePort(t))}
	inner := fmt.Sprint(carrierHost, ":", rig.FreePort(t))
	gateway, outer := fmt.Sprint(carrierHost, ":", rig.FreePort(t)), fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	if l.ipv6 {
		gateway, outer = fmt.Sprint("[::1]:", rig.FreePort(t)), fmt.Sprint("[::1]:", rig.FreePort(t))
	}
	s.outside = phone.New(t, phone.Options{Host: outsideHost, Server: inner, Domain: "carrier.test", User: "15550100", Tone: 700})
	s.startCarrier = func(t *testing.T) {
		s.kamailio = rig.StartKamailio(t, "testdata/carrier.cfg",
			"-l", "udp:"+inner, "-l", l.transport+":"+gateway,
			"-A", fmt.Sprintf("CERTIFICATE=%q", cert), "-A", fmt.Sprintf("KEY=%q", key),
			"-A", fmt.Sprintf("ALGORITHM=%q", l.algorithm), "-A", fmt.Sprintf(`OUTSIDE="sip:%s"`, s.outside.Addr()))
	}
	s.startCarrier(t)
	probe := listenUDP(t, outsideHost)
	rig.Eventually(t, "Kamailio answers", func() bool { return probe.answersOptions(inner) })

	s.tables = fmt.Sprintf(`
[edge]
listen = ["udp:%[1]s", "%[2]s:%[3]s"]
secret = "shared"
tls_certificate = %[4]q
tls_key = %[5]q
tls_ca = %[4]q

[[pbx]]
address = "sip:%[6]s:%[7]d"

[[trunk]]
name = "acme"
domain = "carrier.test"
gateways = ["sip:%[8]s;transport=%[2]s"]
username = "acct"
password = "s3cret"
from_user = "acct"
register = true
number_from = "to"
`, s.edge, l.transport, outer, cert, key, pbxHost, pbxPort, gateway) + more
	s.Daemon = rig.StartDaemon(t, s.tables)
	s.waitRegistered(t)
	return s
}

func (s *site) waitRegistered(t *testing.T) {
	rig.Eventually(t, "the trunk registers", func() bool {
		return edgeStatus(t, s.Daemon).Trunks[0].Registration.State == register.Registered
	})
}

func (s *site) waitCalls(t *testing.T, count int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(count, " calls are up"), func() bool { return edgeStatus(t, s.Daemon).CallCount == count })
}

func edgeStatus(t *testing.T, a *rig.Daemon) *sipedge.Status {
	status, err := api.Get[agent.Status](context.Background(), a.Client, "/v1/status")
	rig.Must(t, err)
	return status.Edge
}
