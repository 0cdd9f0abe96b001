package recovery

import (
	"context"
	"slices"
	"time"
)

const (
	// bridgeGrace is the time that FreeSWITCH has to bridge two ready legs itself.
	bridgeGrace = time.Second
	// orphanGrace is the time that a call feature has to take up a leg without a partner.
	orphanGrace = 2 * time.Second
)

// bridgeState is how far pbxmate has come with bridging a call itself.
type bridgeState int

const (
	bridgeNotBegun bridgeState = iota
	bridgeParking
	bridgeRequested
)

func (l *leg) isIn(states ...string) bool { return slices.Contains(states, l.dump["Channel-State"]) }

// isIdle holds for a recovered call that is neither bridged nor in an application. Its phones hear nothing.
func (c *call) isIdle() bool {
	if len(c.legs) == 1 {
		return c.legs[0].isIn("CS_NEW", "CS_INIT", "CS_RESET")
	}

	first, second := c.legs[0], c.legs[1]
	bypassesMedia := first.isIn("CS_HIBERNATE") && second.isIn("CS_HIBERNATE") && first.dump.Var("signal_bridge_to") != ""
	return !bypassesMedia && !first.isIn("CS_EXCHANGE_MEDIA", "CS_EXECUTE") && !second.isIn("CS_EXCHANGE_MEDIA", "CS_EXECUTE")
}

// rouse bridges legs that FreeSWITCH has not. It waits only two seconds for a partner, and only if the row says who bridges.
func (k *checker) rouse(ctx context.Context, c *call) verdict {
	if c.idleSince.IsZero() {
		c.idleSince = k.clock.now()
	}
	idle := k.clock.since(c.idleSince)

	switch {
	case len(c.legs) == 1 && idle > orphanGrace:
		return PartnerMissing
	case len(c.legs) == 1:
	case idle > responseTimeout:
		return NotRecovered
	case idle > bridgeGrace || c.awaitsPhone && slices.ContainsFunc(c.legs, k.wasReleased):
		k.bridge(ctx, c)
	}
	return pending
}

// bridge takes the next step. The second leg is parked first, for uuid_bridge can leave one that is in CS_RESET asleep for good.
func (k *checker) bridge(ctx context.Context, c *call) {
	first, second := c.legs[0], c.legs[1]
	switch {
	case !first.isIn("CS_RESET", "CS_PARK"):
	case c.bridging == bridgeNotBegun && second.isIn("CS_RESET"):
		k.command(ctx, second, "uuid_park", "")
		c.bridging = bridgeParking
	case c.bridging != bridgeRequested && second.isIn("CS_PARK"):
		k.command(ctx, first, "uuid_bridge", second.uuid)
		c.bridging = bridgeRequested
	}
}
