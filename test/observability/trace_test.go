package observability

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/trace"
	"pbxmate/test/rig"
)

func (s *site) trace(t *testing.T, args ...string) *rig.Process {
	p := rig.Start(t, exec.Command(rig.Binary(t), append([]string{"trace", "-c", s.ConfigPath}, args...)...))
	p.WaitFor(t, "Tracing")
	return p
}

func tshark(t *testing.T, path string, args ...string) string {
	t.Helper()
	out, err := exec.Command(rig.Tool(t, "tshark"),
		append([]string{"-n", "-r", path, "-T", "fields", "-E", "separator=|"}, args...)...).Output()
	rig.Must(t, err)
	return string(out)
}

func TestTraceFollowsATrunkOrANumber(t *testing.T) {
	s := newSite(t, "Ann", "")
	earlier := s.answeredCall(t, "15550100")
	pcap := filepath.Join(t.TempDir(), "backup.pcap")
	backup := s.trace(t, "--trunk", "backup", "--full", "--pcap", pcap)
	acme := s.trace(t, "--trunk", "acme")
	number := s.trace(t, "--number", "0123", "--json")

	refused := s.refusedCall(t, "442079460000")
	answered := s.answeredCall(t, "15550123")
	earlier.Hangup(t)
	answered.Hangup(t)
	_, err := api.Post[sipedge.TrunkDetail](t.Context(), s.Client, "/v1/trunks/backup/refresh", struct{}{})
	rig.Must(t, err)
	rig.Eventually(t, "the registration is refused", func() bool {
		_, after, _ := strings.Cut(backup.Output(), "REGISTER sip:")
		return strings.Contains(after, "403 Wrong")
	})
	acme.WaitFor(t, "BYE")
	number.WaitFor(t, `"summary":"BYE"`)
	for _, p := range []*rig.Process{backup, acme, number} {
		rig.Must(t, p.Stop())
	}

	rig.WantText(t, backup.Output(), "from udp:"+s.pbx.Addr(), refused.ID(), "Authorization: Digest [hidden]")
	wantNone(t, backup.Output(), answered.ID(), earlier.ID(), "response=", "trunk-secret")
	rig.WantText(t, acme.Output(), answered.ID(), earlier.ID())
	wantNone(t, acme.Output(), refused.ID(), "REGISTER")
	rig.WantText(t, number.Output(), answered.ID())
	wantNone(t, number.Output(), refused.ID(), earlier.ID())

	read := tshark(t, pcap, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE",
		"-d", fmt.Sprintf("udp.port==%d,sip", s.port),
		"-e", "ip.checksum.status", "-e", "udp.checksum.status", "-e", "udp.srcport", "-e", "sip.Method", "-e", "sip.Status-Code")
	rig.WantText(t, read, fmt.Sprintf("1|1|%d|INVITE|\n", s.pbx.Port), fmt.Sprintf("1|1|%d|INVITE|\n", s.port),
		"||401\n", "||403\n", "|REGISTER|\n")
	wantNone(t, read, "||\n")

	for want, args := range map[string][]string{`no trunk named "nope"`: {"--trunk", "nope"}, "file exists": {"--pcap", pcap}} {
		if out, err := s.Command(t, append([]string{"trace"}, args...)...); err == nil || !strings.Contains(out, want) {
			t.Errorf("%v: %v: %s", args, err, out)
		}
	}
	ladder, err := s.Command(t, "ladder", refused.ID())
	rig.Must(t, err)
	rig.WantText(t, ladder, "401 Unauthorized", "403 Wrong")
}

// pcapOf wraps each payload in a datagram to port 9060.
func pcapOf(t *testing.T, host string, payloads ...[]byte) string {
	file, err := os.Create(filepath.Join(t.TempDir(), "wrapped.pcap"))
	rig.Must(t, err)
	defer file.Close()
	rig.Must(t, trace.WritePcapHeader(file))
	addr := netip.MustParseAddr(host)
	for _, payload := range payloads {
		m := trace.Message{
			Time: time.Now(), Local: netip.AddrPortFrom(addr, 9060), Remote: netip.AddrPortFrom(addr, 40000), Raw: payload,
		}
		rig.Must(t, m.WritePcap(file))
	}
	return file.Name()
}

func TestPcapOfIPv6(t *testing.T) {
	read := tshark(t, pcapOf(t, "2001:db8::1", []byte("odd")), "-o", "udp.check_checksum:TRUE",
		"-e", "ipv6.src", "-e", "udp.checksum.status", "-e", "udp.length")
	rig.WantText(t, read, "2001:db8::1|1|11")
}

// collector gathers what it is sent, over UDP and TCP.
type collector struct {
	mu   sync.Mutex
	data []byte
}

func (c *collector) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.data = append(c.data, data...)
	return len(data), nil
}

func (c *collector) packets() (packets [][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for rest := c.data; len(rest) >= 6; {
		size := int(rest[4])<<8 | int(rest[5])
		if size > len(rest) || size < 6 {
			break
		}
		packets, rest = append(packets, rest[:size]), rest[size:]
	}
	return packets
}

func collect(t *testing.T, network string, port int) *collector {
	c, address := new(collector), &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}
	if network == "udp" {
		conn, err := net.ListenUDP("udp", address)
		rig.Must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		go func() { _, _ = io.Copy(c, conn) }()
		return c
	}
	listener, err := net.Listen("tcp", address.String())
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			defer conn.Close()
			_, _ = io.Copy(c, conn)
		}
	}()
	return c
}

func TestHEPReachesACollectorThatStartsLate(t *testing.T) {
	for _, network := range []string{"udp", "tcp"} {
		t.Run(network, func(t *testing.T) {
			port := rig.FreePort(t)
			s := newSite(t, "Ann", fmt.Sprintf("[hep]\naddress = \"%s:127.0.0.1:%d\"\ncapture_id = 7\npassword = \"homer\"\n",
				network, port))
			s.WaitFor(t, "the HEP collector takes no messages")
			c := collect(t, network, port)
			call := s.refusedCall(t, "442079460000")
			rig.Eventually(t, "the call is exported", func() bool {
				return strings.Contains(fmt.Sprintf("%s", c.packets()), "403 Wrong Password\r\nVia: SIP/2.0/UDP "+s.pbx.Addr())
			})
			wantNone(t, fmt.Sprintf("%s", c.packets()), "response=")

			// Debian's tshark has no HEP dissector. sngrep unwraps it, and tshark reads what was inside.
			unwrapped := unwrap(t, c.packets(), call.ID())
			read := tshark(t, unwrapped, "-d", fmt.Sprintf("udp.port==%d,sip", s.port),
				"-e", "ip.src", "-e", "udp.srcport", "-e", "udp.dstport", "-e", "sip.Method", "-e", "sip.Call-ID")
			rig.WantText(t, read, fmt.Sprintf("127.0.0.1|%d|%d|INVITE|%s", s.pbx.Port, s.port, call.ID()))
			wantNone(t, scrape(t, s.Daemon), "pbxmate_hep_sent_total 0\n", "pbxmate_hep_lost_total 0\n")
		})
	}
}

// unwrap has sngrep decode HEP packets, and returns the pcap that it makes of one call.
func unwrap(t *testing.T, packets [][]byte, callID string) string {
	path := filepath.Join(t.TempDir(), "unwrapped.pcap")
	cmd := exec.Command(rig.Tool(t, "sngrep"), "-F", "-N", "-q", "-E", "-I", pcapOf(t, "127.0.0.1", packets...), "-O", path, callID)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("sngrep: %v\n%s", err, out)
	}
	// It writes Ethernet frames, under the link type of its input.
	pcap, err := os.ReadFile(path)
	rig.Must(t, err)
	pcap[20] = 1
	rig.Must(t, os.WriteFile(path, pcap, 0o600))
	return path
}
