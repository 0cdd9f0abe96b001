package forward

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pbxmate/ha/rawudp"
	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
	"pbxmate/test/rig/netns"
)

// site is a node with the floating address, and a host with two phones. Their keys have different payload types.
type site struct {
	*Forwarder
	node, outside *netns.Host
	call          Call
	phones        [2]*net.UDPConn
}

func inEachFamily(t *testing.T, test func(*testing.T, *site)) {
	for name, prefix := range map[string]string{"IPv4": "192.0.2.", "IPv6": "2001:db8::"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newSite(t, prefix))
		})
	}
}

func newSite(t *testing.T, prefix string) *site {
	network := netns.New(t)
	s := &site{
		node:    network.Host(t, "node", "192.0.2.10/24", "2001:db8::10/64"),
		outside: network.Host(t, "outside", "192.0.2.20/24", "2001:db8::20/64"),
	}

	floating, far := netip.MustParseAddr(prefix+"10"), netip.MustParseAddr(prefix+"20")
	for i := range uint16(2) {
		s.call[i] = Leg{Local: netip.AddrPortFrom(floating, 20000+2*i), Remote: netip.AddrPortFrom(far, 4000+2*i), Audio: 8, Keys: 96 + 5*uint8(i)}
		s.phones[i] = listen(t, s.outside, s.call[i].Remote)
	}

	s.Forwarder = New([]netip.Addr{floating})
	t.Cleanup(s.Close)
	s.mustLoad(t, 1, s.call)
	return s
}

func listen(t *testing.T, host *netns.Host, at netip.AddrPort) *net.UDPConn {
	t.Helper()
	socket, err := inside.Namespace(host.Namespace, func() (*net.UDPConn, error) { return net.ListenUDP("udp", net.UDPAddrFromAddrPort(at)) })
	rig.Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func (s *site) mustLoad(t *testing.T, want int, calls ...Call) {
	t.Helper()
	got, err := inside.Namespace(s.node.Namespace, func() (int, error) { return s.Load(calls) })
	if err != nil || got != want {
		t.Fatalf("loaded %d calls, want %d: %v", got, want, err)
	}
}

func rtp(second byte, payload string) []byte {
	return append([]byte{0x80, second, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3}, payload...)
}

func send(t *testing.T, from *net.UDPConn, to netip.AddrPort, packet []byte) {
	t.Helper()
	_, err := from.WriteToUDPAddrPort(packet, to)
	rig.Must(t, err)
}

// receives reports whether the packet comes from there before the socket falls silent.
func receives(socket *net.UDPConn, from netip.AddrPort, packet []byte) bool {
	buffer := make([]byte, 2048)
	for {
		_ = socket.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		length, sender, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return false
		}
		if sender == from && bytes.Equal(buffer[:length], packet) {
			return true
		}
	}
}

// crosses has both phones talk, and reports whether the second heard the first.
func (s *site) crosses(t *testing.T, from, to int) bool {
	t.Helper()
	packet := rtp(8, time.Now().String())
	send(t, s.phones[to], s.call[to].Local, rtp(8, "hello"))
	send(t, s.phones[from], s.call[from].Local, packet)
	return receives(s.phones[to], s.call[to].Local, packet)
}

func (s *site) awaitCrossing(t *testing.T) {
	t.Helper()
	rig.Eventually(t, "audio crosses both ways", func() bool {
		rig.Must(t, s.OpenGate())
		return s.crosses(t, 0, 1) && s.crosses(t, 1, 0)
	})
}

func TestAudioAndKeysCrossAndStillReachFreeSWITCH(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		freeswitch := listen(t, s.node, s.call[0].Local)
		s.awaitCrossing(t)

		const marker = 0x80
		for sent, want := range map[byte]byte{8: 8, marker | 8: marker | 8, 96: 101, marker | 96: marker | 101} {
			// A socket leaves its checksum to the device, which for a veth is never. The others are as from a wire.
			for how, send := range map[string]func([]byte){
				"a socket":     func(packet []byte) { send(t, s.phones[0], s.call[0].Local, packet) },
				"no checksum":  func(packet []byte) { s.sendRaw(t, packet, false) },
				"its checksum": func(packet []byte) { s.sendRaw(t, packet, true) },
			} {
				s.awaitCrossing(t)
				send(rtp(sent, how))
				if !receives(s.phones[1], s.call[1].Local, rtp(want, how)) {
					t.Errorf("type %#x with %s did not reach the partner as %#x", sent, how, want)
				}
				if !receives(freeswitch, s.call[0].Remote, rtp(sent, how)) {
					t.Errorf("type %#x with %s did not reach FreeSWITCH as it was", sent, how)
				}
			}
		}
	})
}

// sendRaw sends as the first phone. IPv6 always has a checksum.
func (s *site) sendRaw(t *testing.T, payload []byte, withChecksum bool) {
	t.Helper()
	from, to := s.call[0].Remote, s.call[0].Local
	_, err := inside.Namespace(s.outside.Namespace, func() (int, error) {
		if !withChecksum || to.Addr().Is6() {
			return 0, rawudp.Send(context.Background(), from, to, payload)
		}
		socket, err := net.Dial("ip4:17", to.Addr().String())
		if err != nil {
			return 0, err
		}
		defer socket.Close()
		return socket.Write(datagram(from, to, payload))
	})
	rig.Must(t, err)
}

// datagram follows RFC 768.
func datagram(from, to netip.AddrPort, payload []byte) []byte {
	length := binary.BigEndian.AppendUint16(nil, uint16(8+len(payload)))
	packet := bytes.Join([][]byte{portBytes(from), portBytes(to), length, {0, 0}, payload}, nil)
	summed := bytes.Join([][]byte{from.Addr().AsSlice(), to.Addr().AsSlice(), {0, 17}, length, packet, {0}}, nil)

	sum := 0
	for i := 0; i+1 < len(summed); i += 2 {
		sum += int(binary.BigEndian.Uint16(summed[i:]))
	}
	binary.BigEndian.PutUint16(packet[6:], ^uint16(sum%0xffff))
	return packet
}

func TestOnlyAgreedRTPFromThePhoneCrosses(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		stranger := listen(t, s.outside, netip.AddrPortFrom(s.call[0].Remote.Addr(), 5000))
		for name, c := range map[string]struct {
			from   *net.UDPConn
			packet []byte
		}{
			"another port's audio":   {stranger, rtp(8, "x")},
			"another codec":          {s.phones[0], rtp(0, "x")},
			"the partner's key type": {s.phones[0], rtp(101, "x")},
			"what is not RTP":        {s.phones[0], []byte{0, 8, 0, 0}},
		} {
			s.awaitCrossing(t)
			send(t, c.from, s.call[0].Local, c.packet)
			if receives(s.phones[1], s.call[1].Local, c.packet) {
				t.Errorf("%s crossed", name)
			}
		}
	})
}

func TestNothingCrossesAClosedGate(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		if s.crosses(t, 0, 1) {
			t.Error("audio crossed before the gate was opened")
		}

		s.awaitCrossing(t)
		time.Sleep(GateTime + 100*time.Millisecond)
		if s.crosses(t, 0, 1) {
			t.Error("audio crossed a gate that nobody kept open")
		}

		s.awaitCrossing(t)
		s.mustLoad(t, 0)
		s.mustLoad(t, 1, s.call)
		if s.crosses(t, 0, 1) {
			t.Error("the gate stayed open for the next calls")
		}
	})
}

func TestNothingIsSentToAPhoneThatIsNotSending(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		s.awaitCrossing(t)
		time.Sleep(sendingTime + 100*time.Millisecond)

		rig.Must(t, s.OpenGate())
		send(t, s.phones[0], s.call[0].Local, rtp(8, "anyone?"))
		if receives(s.phones[1], s.call[1].Local, rtp(8, "anyone?")) {
			t.Error("audio went to an address from which none comes")
		}
	})
}

func TestEachDirectionEndsWithFreeSWITCHsFirstPacket(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		freeswitch := listen(t, s.node, s.call[1].Local)
		send(t, freeswitch, s.call[1].Local, []byte("TEST"))
		send(t, freeswitch, netip.AddrPortFrom(s.call[1].Remote.Addr(), 9), rtp(8, "to the address in the SDP"))
		s.awaitCrossing(t)

		send(t, freeswitch, s.call[1].Remote, rtp(8, "music"))
		if !receives(s.phones[1], s.call[1].Local, rtp(8, "music")) {
			t.Error("FreeSWITCH's own packet was lost")
		}
		if s.crosses(t, 0, 1) {
			t.Error("the phone is sent two streams")
		}
		rig.Must(t, s.OpenGate())
		if !s.crosses(t, 1, 0) {
			t.Error("the other direction ended too")
		}

		s.mustLoad(t, 0)
		s.mustLoad(t, 1, s.call)
		s.awaitCrossing(t)
	})
}

func TestTheFirewallStaysInForce(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		iptables := rig.Tool(t, "iptables")
		if s.call.isIn(ipv6) {
			iptables = rig.Tool(t, "ip6tables")
		}
		s.node.Run(t, iptables, "-P", "FORWARD", "DROP")

		for chain, port := range map[string]string{"INPUT": "4000", "OUTPUT": "20002"} {
			s.awaitCrossing(t)
			s.node.Run(t, iptables, "-A", chain, "-p", "udp", "--sport", port, "-j", "DROP")
			rig.Must(t, s.OpenGate())
			if s.crosses(t, 0, 1) {
				t.Errorf("audio passed a rule in %s", chain)
			}
			s.node.Run(t, iptables, "-F", chain)
		}

		if got := s.node.Run(t, "cat", "/proc/sys/net/ipv4/ip_forward", "/proc/sys/net/ipv6/conf/all/forwarding"); got != "0\n0\n" {
			t.Errorf("the host routes: %q", got)
		}
	})
}

func TestTheRulesetCanBeSavedFlushedAndLoaded(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		nft := rig.Tool(t, "nft")
		s.awaitCrossing(t)
		saved := rig.WriteFile(t, t.TempDir(), "saved.nft", s.node.Run(t, nft, "list", "ruleset"))
		s.node.Run(t, nft, "flush", "ruleset")
		s.awaitCrossing(t)

		// As when the daemon is killed.
		rig.Must(t, s.kernel.CloseLasting())
		s.kernel = nil
		if left := s.node.Run(t, nft, "list", "ruleset"); strings.Contains(left, "pbxmate") {
			t.Errorf("this outlived its socket:\n%s", left)
		}
		s.node.Run(t, nft, "-f", saved)
	})
}

func TestManyCallsComeAndGo(t *testing.T) {
	inEachFamily(t, func(t *testing.T, s *site) {
		var others []Call
		for i := range uint16(1000) {
			call := s.call
			for j := range call {
				call[j].Local = netip.AddrPortFrom(call[j].Local.Addr(), 30000+4*i+2*uint16(j))
				call[j].Keys = 96 + uint8(i%7)
			}
			others = append(others, call)
		}
		s.mustLoad(t, 1001, append(others, s.call)...)
		s.awaitCrossing(t)

		// Two calls on one port cannot both be right.
		rival := others[0]
		rival[0].Local = s.call[0].Local
		s.mustLoad(t, 999, append(others[1:], rival, s.call)...)
		rig.Must(t, s.OpenGate())
		if s.crosses(t, 0, 1) {
			t.Error("a call that was removed still crosses")
		}

		mixed := s.call
		mixed[0].Remote = netip.MustParseAddrPort("192.0.2.20:4000")
		mixed[1].Remote = netip.MustParseAddrPort("[2001:db8::20]:4002")
		s.mustLoad(t, 0, mixed)
	})
}
