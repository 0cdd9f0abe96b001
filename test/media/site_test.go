// Package media tests calls through a real rtpengine.
package media

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/rtpengine"
)

const (
	pbxHost     = "127.0.0.2"
	carrierHost = "127.0.0.3"
	backupHost  = "127.0.0.4"
)

// site is an edge between a PBX and a trunk with two gateways.
type site struct {
	*rig.Daemon
	t                    *testing.T
	edge                 netip.AddrPort
	pbx, carrier, backup *peer
}

// newSite adds keys to the trunk, and then any further tables.
func newSite(t *testing.T, more string) *site {
	s := &site{t: t, pbx: newPeer(t, pbxHost), carrier: newPeer(t, carrierHost), backup: newPeer(t, backupHost)}
	s.edge = netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", rig.FreePort(t)))
	s.Daemon = rig.StartDaemon(t, s.tables("", more))
	return s
}

func (s *site) tables(edgeKeys, more string) string {
	return fmt.Sprintf(`[edge]
listen = ["udp:%s"]
secret = "the same secret on both of the nodes"
%s
[[pbx]]
address = %q
[[route]]
prefix = ""
trunks = ["acme"]
[[trunk]]
name = "acme"
domain = "carrier.test"
gateways = [%q, %q]
timeout = "30s"
username = "acct"
password = "s3cret"
`, s.edge, edgeKeys, s.pbx.URI(), s.carrier.URI(), s.backup.URI()) + more
}

const relayed = "media = \"relay\"\n"

func newRelayedSite(t *testing.T, trunkKeys string) (*site, *rtpengine.Server) {
	relay := rtpengine.Start(t, rtpengine.Options{})
	return newSite(t, trunkKeys+"\n"+relay.Table()), relay
}

// legs are the two ends of a new call, in either direction.
func (s *site) legs() (pbx, carrier *leg) {
	callID := sip.NewID()
	return s.pbx.newLeg(s.edge, callID), s.carrier.newLeg(s.edge, callID)
}

// waitShows waits until a command's output, without white space, has each part.
func (s *site) waitShows(command string, parts ...string) (output string) {
	s.t.Helper()
	defer func() {
		if s.t.Failed() {
			s.t.Log(output)
		}
	}()

	for _, part := range parts {
		rig.Eventually(s.t, command+" shows "+part, func() bool {
			output, _ = s.Command(s.t, strings.Fields(command)...)
			return strings.Contains(strings.Join(strings.Fields(output), ""), strings.ReplaceAll(part, " ", ""))
		})
	}
	return output
}

// lossyLink stands between the edge and rtpengine's ng port.
type lossyLink struct {
	table   string
	percent atomic.Int64 // of the packets in each direction
	lost    atomic.Int64
	blocked atomic.Pointer[string] // a packet with this text is lost too
}

func newLossyLink(t *testing.T, relay *rtpengine.Server) *lossyLink {
	front, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Must(t, err)
	rig.Must(t, front.SetReadBuffer(4<<20))
	link := &lossyLink{table: fmt.Sprintf("[[rtpengine]]\naddress = \"udp:%s\"\n", front.LocalAddr())}

	var running sync.WaitGroup
	running.Go(func() {
		var edge netip.AddrPort
		server := netip.MustParseAddrPort(relay.HostPort())
		buffer := make([]byte, 1<<16)
		for {
			size, from, err := front.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}

			to := edge
			if from != server {
				edge, to = from, server
			}
			if link.loses(string(buffer[:size])) {
				link.lost.Add(1)
			} else {
				_, _ = front.WriteToUDPAddrPort(buffer[:size], to)
			}
		}
	})
	t.Cleanup(func() {
		_ = front.Close()
		running.Wait()
	})
	return link
}

func (l *lossyLink) loses(packet string) bool {
	blocked := l.blocked.Load()
	return rand.Int64N(100) < l.percent.Load() || blocked != nil && strings.Contains(packet, *blocked)
}
