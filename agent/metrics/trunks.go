package metrics

import (
	"pbxmate/sipedge"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk/register"
)

// trunks counts all trunks that are not disabled, and gives the first few series of their own.
func (out sink) trunks(e *Edge, maxLabelled int) {
	writeTrunk := out.trunk(e.Calls)
	registrations := map[register.State]int{
		register.Standby: 0, register.Registering: 0, register.Registered: 0, register.Failed: 0,
	}
	gateways := map[routing.State]int{routing.Up: 0, routing.Down: 0, routing.BackingOff: 0}
	enabled := 0

	for i := range e.Trunks {
		trunk := &e.Trunks[i]
		if trunk.Disabled {
			continue
		}

		enabled++
		for _, gateway := range trunk.Gateways {
			gateways[gateway.State]++
		}
		if trunk.Registration != nil {
			registrations[trunk.Registration.State]++
		}
		if enabled <= maxLabelled {
			writeTrunk(trunk)
		}
	}

	unlabelled := max(0, enabled-maxLabelled)
	out.gauge("trunks", "Trunks that are not disabled.")(enabled)
	out.gauge("trunks_unlabelled", "Trunks past metrics.max_trunks, which have no series of their own.")(unlabelled)
	each(out.gauge("registrations", "Trunks that register, by state.", "state"), registrations)
	each(out.gauge("gateways", "Gateways of all trunks, by state.", "state"), gateways)
}

// trunk returns the function that writes one trunk's series.
func (out sink) trunk(calls *Calls) func(*sipedge.TrunkStatus) {
	var (
		active     = out.gauge("trunk_active_calls", "Calls in progress on the trunk.", "trunk")
		maxCalls   = out.gauge("trunk_max_calls", "The trunk's max_calls.", "trunk")
		registered = out.flag("trunk_registered", "Whether a trunk that this node should register is registered.", "trunk")
		gateways   = out.gauge("trunk_gateways", "The trunk's gateways.", "trunk")
		gatewaysUp = out.gauge("trunk_gateways_up", "The trunk's gateways that take calls.", "trunk")
		ended      = out.totals("trunk_", "trunk")
	)

	return func(trunk *sipedge.TrunkStatus) {
		active(trunk.Calls, trunk.Name)
		gateways(len(trunk.Gateways), trunk.Name)
		gatewaysUp(countUp(trunk.Gateways), trunk.Name)
		ended(calls.ofTrunk(trunk.Name), trunk.Name)

		if trunk.MaxCalls > 0 {
			maxCalls(trunk.MaxCalls, trunk.Name)
		}
		if registration := trunk.Registration; registration != nil && registration.State != register.Standby {
			registered(registration.State == register.Registered, trunk.Name)
		}
	}
}

func countUp(gateways []routing.GatewayStatus) int {
	up := 0
	for _, gateway := range gateways {
		if gateway.State == routing.Up {
			up++
		}
	}
	return up
}
