// Package loss runs lossy calls through an edge in this process, so that its goroutines can be counted.
package loss

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"

	"pbxmate/internal/conf"
	"pbxmate/sipedge"
	"pbxmate/test/rig"
	"pbxmate/test/rig/sipp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// SIPp abandons many calls when it loses a message, which leaves the edge all kinds of half-finished ones.
func TestThousandLossyCallsLeaveNothingBehind(t *testing.T) {
	edgePort, pbxPort, carrierPort := rig.FreePort(t), rig.FreePort(t), rig.FreePort(t)
	var settings sipedge.Settings
	rig.Must(t, conf.Decode("loss.toml", fmt.Appendf(nil, `
[edge]
listen = ["udp:127.0.0.1:%d"]
ring_timeout = "5s"
dialog_timeout = "5s"
[[pbx]]
address = "sip:127.0.0.2:%d"
[[trunk]]
name = "acme"
domain = "carrier.test"
gateways = ["sip:127.0.0.3:%d"]
username = "acct"
password = "s3cret"
`, edgePort, pbxPort, carrierPort), &settings))

	edge, err := sipedge.New(&settings, t.TempDir(), slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	rig.Must(t, edge.Open())

	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- edge.Run(ctx) }()
	defer func() {
		stop()
		rig.Must(t, <-stopped)
	}()

	carrier := sipp.Start(t, "../../bench/call/carrier.xml", "127.0.0.3", carrierPort, "-lost", "5", "-default_behaviors", "none")
	goroutines := runtime.NumGoroutine()
	pbx := sipp.Start(t, "../../bench/call/pbx.xml", "127.0.0.2", pbxPort, "-lost", "5", "-default_behaviors", "none",
		"-s", "15550100", "-r", "200", "-m", "1000", "-d", "500",
		"-recv_timeout", "15000", "-timeout", "60", fmt.Sprint("127.0.0.1:", edgePort))
	completed := pbx.Completed()
	carrier.Kill()

	status := edge.Status()
	deadline := time.Now().Add(3 * time.Minute)
	for status.Transactions+status.Dialogs+status.CallCount > 0 {
		time.Sleep(time.Second)
		if time.Now().After(deadline) {
			t.Fatalf("left behind: %+v", status)
		}
		status = edge.Status()
	}

	rig.Eventually(t, "the goroutines are as before", func() bool {
		return runtime.NumGoroutine() < goroutines // less the carrier's
	})
	t.Logf("%d calls completed; the edge saw %v", completed, status.CallsEnded)
	if completed < 900 || status.Trunks[0].Calls != 0 || status.Dropped["internal_error"] > 0 {
		t.Errorf("only %d calls completed, or a slot is held: %+v", completed, status)
	}
}
