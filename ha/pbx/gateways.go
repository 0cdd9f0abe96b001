package pbx

import (
	"context"
	"strings"
	"time"
)

const (
	hurryFor   = time.Second
	hurryPause = 20 * time.Millisecond
	// roundsPerTick is how many rounds of a profile's worker make one look at its gateways.
	roundsPerTick = 10
)

// eventSender is a Session that can fire events.
type eventSender interface {
	SendEvent(ctx context.Context, name string) error
}

// HurryGateways brings the gateways up as soon as their carriers answer. It follows Wake.
//
// A profile's worker looks at its gateways every tenth round, and needs one look to send REGISTER and
// another to note the answer. A round lasts 100 ms, or until an event comes (sofia_profile_worker_thread_run).
// So this sends TRAP events without a condition, on which nothing acts.
func (r *Role) HurryGateways(ctx context.Context) error {
	for end := time.Now().Add(hurryFor); time.Now().Before(end); time.Sleep(hurryPause) {
		gateways, err := r.api(ctx, "sofia xmlstatus gateway")
		sender, canSend := r.session.(eventSender)
		if !canSend || !awaitsCarrier(gateways) {
			return err
		}

		for range roundsPerTick {
			if err := sender.SendEvent(ctx, "TRAP"); err != nil {
				r.Close()
				return err
			}
			time.Sleep(time.Millisecond) // events that come together end only one round
		}
	}
	return nil
}

func awaitsCarrier(gateways string) bool {
	return strings.Contains(gateways, "<status>DOWN</status>") || strings.Contains(gateways, "<state>UNREGED</state>")
}
