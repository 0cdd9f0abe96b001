package metrics

import (
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk/register"
)

func (out sink) edge(e *Edge) {
	s := e.Status
	out.flag("edge_active", "Whether this node registers and probes.")(s.Active)
	out.flag("edge_draining", "Whether new calls are refused by a drain.")(s.Draining)
	out.gauge("active_calls", "Calls in progress.")(s.CallCount)
	out.gauge("sip_dialogs", "Dialogs in memory.")(s.Dialogs)
	out.gauge("sip_transactions", "Transactions in memory.")(s.Transactions)
	out.gauge("sip_connections", "Open TCP and TLS connections.")(s.Connections)
	each(out.counter("sip_refused_total", "Requests refused before routing.", "reason"), s.Refused)
	each(out.counter("sip_dropped_total", "Messages dropped.", "reason"), s.Dropped)
	each(out.counter("call_causes_total", "Calls that have ended, by cause.", "cause"), s.CallsEnded)
	out.totals("")(e.Calls.overall())
	e.Calls.delay.Collect(out)
	out.counter("call_records_lost_total", "Call records that did not reach their file.")(e.RecordsLost)
	out.gauge("banned_sources", "Sources that are banned now.")(s.Bans.Banned)
	out.counter("bans_total", "Bans made by this node.")(s.Bans.Bans)
	out.counter("banned_requests_total", "Requests dropped because their source is banned.")(s.Bans.Dropped)
	matches, failures := map[string]uint64{}, map[string]uint64{}
	for _, rule := range e.Rules {
		matches[rule.Name] += rule.Matches
		failures[rule.Name] += rule.Failures
	}
	each(out.counter("rule_matches_total", "Times that the rule applied.", "rule"), matches)
	each(out.counter("rule_failures_total", "The rule's lookups, messages, webhooks and edits that failed.", "rule"), failures)
	if s.Database != nil {
		out.flag("database_up", "Whether the last read of the database worked.")(s.Database.Error == "" && !s.Database.Read.IsZero())
		out.gauge("database_bad_rows", "Rows that were skipped.")(len(s.Database.Problems))
	}
	if s.Cluster != nil {
		out.flag("cluster_connected", "Whether Redis answers.")(s.Cluster.Connected)
		out.gauge("cluster_nodes", "Nodes in the cluster.")(len(s.Cluster.Nodes))
	}
	if e.HEP != nil {
		out.counter("hep_sent_total", "Messages sent to the HEP collector.")(e.HEP.Sent)
		out.counter("hep_lost_total", "Messages that the HEP collector did not get.")(e.HEP.Lost)
	}
}

// trunks counts all trunks, and gives the first few series of their own.
func (out sink) trunks(e *Edge, labelled int) {
	var (
		active     = out.gauge("trunk_active_calls", "Calls in progress on the trunk.", "trunk")
		maxCalls   = out.gauge("trunk_max_calls", "The trunk's max_calls.", "trunk")
		registered = out.flag("trunk_registered", "Whether a trunk that this node should register is registered.", "trunk")
		gateways   = out.gauge("trunk_gateways", "The trunk's gateways.", "trunk")
		gatewaysUp = out.gauge("trunk_gateways_up", "The trunk's gateways that take calls.", "trunk")
		ended      = out.totals("trunk_", "trunk")
	)
	allRegistrations := map[register.State]int{register.Standby: 0, register.Registering: 0, register.Registered: 0, register.Failed: 0}
	allGateways := map[routing.State]int{routing.Up: 0, routing.Down: 0, routing.Resting: 0}
	shown := 0
	for _, t := range e.Trunks {
		if t.Disabled {
			continue
		}
		up := 0
		for _, gateway := range t.Gateways {
			if allGateways[gateway.State]++; gateway.State == routing.Up {
				up++
			}
		}
		if t.Registration != nil {
			allRegistrations[t.Registration.State]++
		}
		if shown++; shown > labelled {
			continue
		}
		active(t.Calls, t.Name)
		gateways(len(t.Gateways), t.Name)
		gatewaysUp(up, t.Name)
		ended(e.Calls.ofTrunk(t.Name), t.Name)
		if t.MaxCalls > 0 {
			maxCalls(t.MaxCalls, t.Name)
		}
		if r := t.Registration; r != nil && r.State != register.Standby {
			registered(r.State == register.Registered, t.Name)
		}
	}
	out.gauge("trunks", "Trunks that are not disabled.")(shown)
	out.gauge("trunks_unlabelled", "Trunks past metrics.max_trunks, which have no series of their own.")(max(0, shown-labelled))
	each(out.gauge("registrations", "Trunks that register, by state.", "state"), allRegistrations)
	each(out.gauge("gateways", "Gateways of all trunks, by state.", "state"), allGateways)
}
