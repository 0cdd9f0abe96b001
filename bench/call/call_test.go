package call

import (
	"fmt"
	"testing"
	"time"

	"pbxmate/test/rig/usage"
)

// BenchmarkCall runs 1,000 calls a second for 45 s. The ratios are to Kamailio, and to pbxmate with one trunk.
func BenchmarkCall(b *testing.B) {
	const rate, calls = 1000, 45_000
	used := map[string]usage.Usage{}
	for _, run := range []struct {
		name, peer string
		start      edge
	}{
		{"kamailio", "", kamailio},
		{"pbxmate", "kamailio", pbxmate},
		{"rules", "pbxmate", pbxmateWithRules},
		{"loaded", "pbxmate", pbxmateLoaded},
	} {
		b.Run(run.name, func(b *testing.B) {
			carrier, process := startCarrier(b), run.start(b)
			before := usage.Of(process.Pid())
			pbx := startPBX(b, rate, calls, time.Second)
			completed := pbx.Completed()
			own := usage.Of(process.Pid())
			if completed < calls {
				fmt.Println(pbx.Errors(), carrier.Errors())
			}
			own.CPU -= before.CPU
			used[run.name] = own

			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(calls-completed), "lost")
			b.ReportMetric(float64(own.CPU.Microseconds())/calls, "µs-CPU/call")
			b.ReportMetric(own.MiB(), "MiB")
			if peer, ok := used[run.peer]; ok {
				b.ReportMetric(float64(own.CPU)/float64(peer.CPU), "CPU/"+run.peer)
				b.ReportMetric(own.MiB()/peer.MiB(), "memory/"+run.peer)
			}
		})
	}
}

func forBoth(b *testing.B, run func(b *testing.B, start edge)) {
	b.Run("kamailio", func(b *testing.B) { run(b, kamailio) })
	b.Run("pbxmate", func(b *testing.B) { run(b, pbxmate) })
}

// BenchmarkHighestRate raises the rate until a call is lost, or until the calls fall behind it.
func BenchmarkHighestRate(b *testing.B) {
	const seconds, step, most = 10, 1000, 20_000
	forBoth(b, func(b *testing.B, start edge) {
		highest, lost := 0, 0
		for rate := step; rate <= most; rate += step {
			kept := false
			b.Run("", func(b *testing.B) {
				startCarrier(b)
				start(b)
				began := time.Now()
				lost = rate*seconds - startPBX(b, rate, rate*seconds, time.Second).Completed()
				// Beside the run itself: a second of talk, and two for retransmissions.
				kept = lost == 0 && time.Since(began) < (seconds+3)*time.Second
				b.ReportMetric(float64(rate), "calls/s")
				b.ReportMetric(float64(lost), "lost")
			})
			if !kept {
				break
			}
			highest = rate
		}
		b.Logf("highest rate without loss: %d calls a second", highest)
	})
}

// BenchmarkCallsUp holds calls open, and measures once their transactions have ended.
func BenchmarkCallsUp(b *testing.B) {
	const rate, settle = 2000, 35 * time.Second
	for _, run := range []struct {
		name  string
		calls int
	}{{"10000", 10_000}, {"100000", 100_000}} {
		b.Run(run.name, func(b *testing.B) {
			forBoth(b, func(b *testing.B, start edge) {
				carrier := startCarrier(b)
				process := start(b)
				idle := usage.Of(process.Pid())
				pbx := startPBX(b, rate, run.calls, time.Hour)
				time.Sleep(time.Duration(run.calls/rate) * time.Second)
				b.ReportMetric(usage.Of(process.Pid()).MiB(), "MiB-at-last-call")
				time.Sleep(settle)
				up, loaded := carrier.Counter("CurrentCall"), usage.Of(process.Pid())
				if up < run.calls {
					fmt.Println(pbx.Errors(), carrier.Errors())
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(up), "calls-up")
				b.ReportMetric(loaded.MiB(), "MiB")
				b.ReportMetric(float64(loaded.PSS-idle.PSS)/float64(up), "bytes/call")
			})
		})
	}
}
