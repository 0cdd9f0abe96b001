package doctor

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"pbxmate/sipedge/media"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog"
)

// checkRelays pings each rtpengine, and finds the trunks whose calls would have none.
func (d *doctor) checkRelays(ctx context.Context, listing *catalog.Listing) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()

	results := make([]error, len(listing.Relays))
	var group errgroup.Group
	for i, relay := range listing.Relays {
		if !relay.Disabled {
			group.Go(func() error {
				results[i] = media.Ping(ctx, relay.Address)
				return nil
			})
		}
	}
	_ = group.Wait() // none fails

	var sets []int
	for i, relay := range listing.Relays {
		switch t := d.on("rtpengine", relay.Address.String()); {
		case relay.Disabled:
			t.unchecked("it is disabled", "")
			continue
		case results[i] != nil:
			t.fault("it does not answer a ping: "+results[i].Error(), "start rtpengine, and check its listen-ng and the firewall")
		default:
			t.ok(fmt.Sprint("it answers, for set ", relay.Set))
		}
		sets = append(sets, relay.Set)
	}

	for _, t := range listing.Trunks() {
		d.checkTrunkHasRelay(t, sets)
	}
}

func (d *doctor) checkTrunkHasRelay(t *trunk.Trunk, sets []int) {
	if t.UsesRelay() && !t.Disabled && !slices.Contains(sets, 0) && !slices.Contains(sets, t.RelaySet) {
		d.on("media", t.Name).fault("no enabled rtpengine is in its set, or in set 0", "add one to set 0")
	}
}

func (d *doctor) checkRelayedCalls(status *media.Status) {
	if status.OneWayCalls > 0 {
		d.on("media", "").warn(fmt.Sprint("calls with one-way audio since the start: ", status.OneWayCalls),
			"`pbxmate records --json` shows which side sent nothing; check that it can reach rtpengine's advertised address and ports")
	}
	if status.DirectCalls > 0 {
		d.on("media", "").warn(fmt.Sprint("calls that went direct since the start, for lack of a relay: ", status.DirectCalls),
			"add a second [[rtpengine]] to the set")
	}
}
