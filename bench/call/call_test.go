package call

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"pbxmate/test/rig/usage"
)

// BenchmarkCall runs 1,000 calls a second for 45 s.
func BenchmarkCall(b *testing.B) {
	all := append(contenders(b),
		contender{name: "budget", start: pbxmateWithBudget, comparedWith: []string{"pbxmate"}},
		contender{name: "webhook", start: pbxmateWithWebhook, comparedWith: []string{"pbxmate"}},
		contender{name: "rules", start: pbxmateWithRules, comparedWith: []string{"pbxmate"}},
		contender{name: "loaded", start: pbxmateLoaded, comparedWith: []string{"pbxmate"}},
	)
	compareCost(b, all, 1000, 45_000)
}

var relaySeconds = flag.Int("relay-seconds", 45, "how long BenchmarkRelay runs each contender")

// BenchmarkRelay runs 200 calls a second through rtpengine. At 1,000, Kamailio and rtpengine overload two cores.
func BenchmarkRelay(b *testing.B) {
	const rate = 200
	compareCost(b, []contender{
		{name: "kamailio", start: kamailioWithRelay},
		{name: "pbxmate", start: pbxmateWithRelay, comparedWith: []string{"kamailio"}},
	}, rate, rate**relaySeconds)
}

func compareCost(b *testing.B, all []contender, rate, calls int) {
	used := map[string]usage.Usage{}
	for _, run := range all {
		b.Run(run.name, func(b *testing.B) {
			carrier := startCarrier(b)
			process := run.start(b)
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
			b.ReportMetric(float64(own.CPU.Microseconds())/float64(calls), "µs-CPU/call")
			b.ReportMetric(own.MiB(), "MiB")
			for _, name := range run.comparedWith {
				if other, ok := used[name]; ok {
					b.ReportMetric(float64(own.CPU)/float64(other.CPU), "CPU/"+name)
					b.ReportMetric(own.MiB()/other.MiB(), "memory/"+name)
				}
			}
		})
	}
}

// BenchmarkHighestRate raises the rate until a call is lost, or until the calls fall behind it.
func BenchmarkHighestRate(b *testing.B) {
	const seconds, step, most = 10, 1000, 20_000
	forEachContender(b, func(b *testing.B, start edge) {
		highest := 0
		for rate := step; rate <= most; rate += step {
			keptUp := false
			b.Run("", func(b *testing.B) {
				startCarrier(b)
				start(b)

				began := time.Now()
				lost := rate*seconds - startPBX(b, rate, rate*seconds, time.Second).Completed()
				// Beside the run itself: a second of talk, and two for retransmissions.
				keptUp = lost == 0 && time.Since(began) < (seconds+3)*time.Second
				b.ReportMetric(float64(rate), "calls/s")
				b.ReportMetric(float64(lost), "lost")
			})
			if !keptUp {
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
			forEachContender(b, func(b *testing.B, start edge) {
				carrier := startCarrier(b)
				process := start(b)
				idle := usage.Of(process.Pid())

				pbx := startPBX(b, rate, run.calls, time.Hour)
				time.Sleep(time.Duration(run.calls/rate) * time.Second)
				b.ReportMetric(usage.Of(process.Pid()).MiB(), "MiB-at-last-call")

				time.Sleep(settle)
				up := carrier.Counter("CurrentCall")
				loaded := usage.Of(process.Pid())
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
