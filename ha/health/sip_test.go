package health

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"
)

// serveUDP answers each datagram with what answer returns, if that is anything.
func serveUDP(t *testing.T, host string, answer func(request string) string) (SIPTarget, net.PacketConn) {
	t.Helper()
	conn, err := net.ListenPacket("udp", host+":0")
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = conn.Close() })

	go func() {
		buffer := make([]byte, 2048)
		for {
			size, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			if reply := answer(string(buffer[:size])); reply != "" {
				_, _ = conn.WriteTo([]byte(reply), from)
			}
		}
	}()
	return SIPTarget{Network: "udp", Address: conn.LocalAddr().(*net.UDPAddr).AddrPort()}, conn
}

func probeWithin(t *testing.T, target SIPTarget, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	return target.Probe(ctx)
}

func TestOPTIONSIsRepeatedWhenTheFirstDatagramIsLost(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		t.Run(host, func(t *testing.T) {
			requests := make(chan string, 16)
			target, _ := serveUDP(t, host, func(request string) string {
				requests <- request
				if len(requests) == 1 {
					return ""
				}
				return "SIP/2.0 200 OK\r\n\r\n"
			})
			if err := probeWithin(t, target, 10*time.Second); err != nil {
				t.Fatal(err)
			}

			first, second := <-requests, <-requests
			_, err := sip.ParseMessage([]byte(first))
			wellFormed := strings.HasPrefix(first, fmt.Sprintf("OPTIONS sip:%s SIP/2.0\r\n", target.Address)) &&
				strings.HasSuffix(first, "CSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n")
			if err != nil || !wellFormed || first != second {
				t.Errorf("%v; the requests were\n%s\n%s", err, first, second)
			}
		})
	}
}

func TestProbesKeepTheirErrorsAndLeaveNothingBehind(t *testing.T) {
	unwell, _ := serveUDP(t, "127.0.0.1", func(string) string { return "SIP/2.0 503 Unavailable\r\n\r\n" })
	refusing, _ := serveUDP(t, "127.0.0.1", func(string) string { return "SIP/2.0 404 Not Found\r\nVia: ?\r\n\r\n" })
	silent, _ := serveUDP(t, "127.0.0.1", func(string) string { return "" })
	closed, conn := serveUDP(t, "127.0.0.1", nil)
	_ = conn.Close()

	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	before, _ := os.ReadDir("/proc/self/fd")

	if err := probeWithin(t, unwell, 10*time.Second); fmt.Sprint(err) != "OPTIONS was answered with 503" {
		t.Errorf("503 gave %v", err)
	}
	if err := probeWithin(t, refusing, 10*time.Second); err != nil {
		t.Errorf("404 gave %v", err)
	}
	if err := probeWithin(t, silent, 20*time.Millisecond); err == nil {
		t.Error("silence passed")
	}
	if err := probeWithin(t, closed, 10*time.Second); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("a closed port gave %v", err)
	}

	if after, _ := os.ReadDir("/proc/self/fd"); len(after) > len(before) {
		t.Errorf("%d files were open, and now %d are", len(before), len(after))
	}
}
