package metrics

import (
	"pbxmate/ha"
	"pbxmate/ha/election"
)

func (out sink) ha(s *ha.Status) {
	state := out.flag("ha_state", "1 for this node's state.", "state")
	for _, known := range [...]election.State{election.Master, election.Standby, election.Fault} {
		state(s.State == known, string(known))
	}
	out.flag("ha_serving", "Whether the floating addresses are on this node.")(s.Serving)
	out.flag("ha_maintenance", "Whether this node is in maintenance.")(s.Maintenance)

	peers := map[string]int{string(election.Master): 0, string(election.Standby): 0, string(election.Fault): 0, "silent": 0}
	for _, peer := range s.Peers {
		peers[peer.State]++
	}
	each(out.gauge("ha_peers", "Other nodes, by state.", "state"), peers)

	reachable := out.flag("ha_witness_reachable", "Whether the witness answers.", "witness")
	for _, witness := range s.Witnesses {
		reachable(witness.Reachable, witness.Address.String())
	}

	healthy := out.flag("ha_check_healthy", "Whether the health check passes.", "check")
	failures := out.counter("ha_check_failures_total", "Single probes of the health check that failed.", "check")
	for _, check := range s.Checks {
		healthy(check.Healthy, check.Name)
		failures(check.Failures, check.Name)
	}

	if s.Lease != nil {
		out.flag("ha_lease_reachable", "Whether the store of the lease answers.")(s.Lease.Reachable)
	}

	out.counter("ha_promotions_total", "Times that this node became master.")(s.Promotions)
	out.counter("ha_recovered_legs_total", "Call legs recovered after promotions.")(s.LegsRecovered)
	out.counter("ha_recovered_calls_total", "Calls that came back whole after promotions.")(s.CallsRecovered)
	each(out.counter("ha_lost_calls_total", "Calls that were ended after promotions.", "reason"), s.CallsLost)
	out.flag("ha_recovery_ready", "Whether calls would come back with their state.")(s.RecoveryProblem == "")
	if s.Bridge != nil {
		out.flag("ha_bridge_ready", "Whether the kernel could carry the audio of a failover.")(s.Bridge.Problem == "")
		out.counter("ha_bridged_calls_total", "Calls whose audio the kernel carried after promotions.")(s.Bridge.Carried)
	}
	out.counter("ha_freeswitch_stops_total", "Times that FreeSWITCH was stopped to drop stale calls.")(s.FreeSWITCHStops)
	out.counter("ha_address_repairs_total", "Times that a floating address had to be put right.")(s.AddressRepairs)
	each(out.counter("ha_dropped_total", "Adverts and hellos dropped.", "reason"), s.Dropped)
}
