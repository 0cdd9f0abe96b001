package sipedge

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/test/rig"
)

// faultyLog panics whenever the job that shares bans reports its outage, which it does once after each start.
type faultyLog struct{ panics atomic.Int32 }

func (l *faultyLog) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "bans are not shared") {
		l.panics.Add(1)
		panic("planted")
	}
	return len(line), nil
}

func TestAJobIsRestartedWhileTheEdgeAnswers(t *testing.T) {
	pbx, err := net.ListenPacket("udp", "127.0.0.1:0")
	rig.Must(t, err)
	defer pbx.Close()

	spare, err := net.ListenPacket("udp", "127.0.0.1:0")
	rig.Must(t, err)
	address := spare.LocalAddr()
	rig.Must(t, spare.Close())

	dir := t.TempDir()
	text := fmt.Appendf(nil, `
edge.listen = ["udp:%s"]
pbx = [{address = "sip:%s"}]
cluster.redis = "unix://%s/absent.sock"`, address, pbx.LocalAddr(), dir)
	settings := new(Settings)
	rig.Must(t, conf.Decode("test.toml", text, settings))

	log := new(faultyLog)
	edge, err := New(settings, dir, slog.New(slog.NewTextHandler(log, nil)))
	rig.Must(t, err)
	rig.Must(t, edge.Open())

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = edge.Run(ctx) })
	rig.Eventually(t, "the job has started three times", func() bool { return log.panics.Load() >= 3 })

	options := fmt.Appendf(nil, "OPTIONS sip:%[1]s SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK1\r\n"+
		"From: <sip:%[2]s>;tag=1\r\nTo: <sip:%[1]s>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nMax-Forwards: 70\r\n\r\n",
		address, pbx.LocalAddr())
	_, err = pbx.WriteTo(options, address)
	rig.Must(t, err)

	response := make([]byte, 2048)
	rig.Must(t, pbx.SetReadDeadline(time.Now().Add(10*time.Second)))
	size, _, err := pbx.ReadFrom(response)
	rig.Must(t, err)
	if !strings.HasPrefix(string(response[:size]), "SIP/2.0 200") {
		t.Errorf("the edge answered:\n%s", response[:size])
	}
}
