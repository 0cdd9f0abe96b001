package agent

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// trimMemory gives the garbage of a burst back to the host once it has passed.
// Left alone, the runtime would hold up to twice what is in use for minutes.
func trimMemory(ctx context.Context) error {
	const period, quiet, worthwhile = 5 * time.Second, 1 << 20, 16 << 20
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var atLastTick, atLastTrim uint64
	for ticks := time.Tick(period); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		metrics.Read(samples)
		allocated, live := samples[0].Value.Uint64(), samples[1].Value.Uint64()
		if allocated-atLastTick < quiet && allocated-atLastTrim > max(worthwhile, live/2) {
			debug.FreeOSMemory()
			atLastTrim = allocated
		}
		atLastTick = allocated
	}
}
