package trace

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"
)

type panickingConn struct{ net.Conn }

func (panickingConn) SetWriteDeadline(time.Time) error { panic("planted") }
func (panickingConn) Close() error                     { return nil }

func TestTheExportGoesOnAfterAPanic(t *testing.T) {
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer collector.Close()

	var r Recorder
	h := NewHEP(HEPSettings{Address: "udp:" + collector.LocalAddr().String()}, &r, slog.New(slog.DiscardHandler))
	h.conn, h.dialled = panickingConn{}, time.Now()

	// The follower reads a chunk at a time, so the second of these comes after the panic.
	r.Record(Received, flow, "lost", strings.Repeat("x", chunkBytes))
	r.request("INVITE", "later", "1")

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go h.Run(ctx)

	datagram := make([]byte, maxDatagram)
	_ = collector.SetReadDeadline(time.Now().Add(30 * time.Second))
	size, _, err := collector.ReadFrom(datagram)
	if err != nil || !strings.HasSuffix(string(datagram[:size]), request("INVITE", "later", "1")) {
		t.Errorf("got %d bytes, and %v", size, err)
	}
}
