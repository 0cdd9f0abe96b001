package agent

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	trimPeriod      = 5 * time.Second
	quietBytes      = 1 << 20  // a period in which less is allocated is quiet
	worthwhileBytes = 16 << 20 // less garbage is not worth a collection
)

// trimMemory gives the garbage of a burst back to the host once it has passed.
// Left alone, the runtime would hold up to twice what is in use for minutes.
func trimMemory(ctx context.Context) error {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var atLastTick, atLastTrim uint64

	ticks := time.Tick(trimPeriod)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}

		metrics.Read(samples)
		allocated := samples[0].Value.Uint64()
		live := samples[1].Value.Uint64()

		isQuiet := allocated-atLastTick < quietBytes
		isWorthwhile := allocated-atLastTrim > max(worthwhileBytes, live/2)
		if isQuiet && isWorthwhile {
			debug.FreeOSMemory()
			atLastTrim = allocated
		}
		atLastTick = allocated
	}
}
