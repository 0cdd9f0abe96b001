package metrics

import "pbxmate/sipedge"

func (out sink) edgeState(s *sipedge.Status) {
	out.flag("edge_active", "Whether this node registers and probes.")(s.Active)
	out.flag("edge_draining", "Whether new calls are refused by a drain.")(s.Draining)
	out.gauge("active_calls", "Calls in progress.")(s.CallCount)
}

func (out sink) edge(e *Edge) {
	s := e.Status
	out.edgeState(s)

	pbxUp := out.flag("pbx_up", "Whether nothing shows that the PBX takes no calls.", "pbx")
	for _, pbx := range s.PBXs {
		pbxUp(!pbx.InTrouble(), pbx.Name)
	}

	out.gauge("sip_dialogs", "Dialogs in memory.")(s.Dialogs)
	out.gauge("sip_transactions", "Transactions in memory.")(s.Transactions)
	out.gauge("sip_connections", "Open TCP and TLS connections.")(s.Connections)
	each(out.counter("sip_refused_total", "Requests refused before routing.", "reason"), s.Refused)
	each(out.counter("sip_dropped_total", "Messages dropped.", "reason"), s.Dropped)
	out.counter("sip_oversize_datagrams_total", "UDP datagrams sent that did not fit one packet.")(s.Oversize)

	each(out.counter("call_causes_total", "Calls that have ended, by cause.", "cause"), s.CallsEnded)
	out.totals("")(e.Calls.overall())
	e.Calls.delay.Collect(out)
	out.counter("call_records_lost_total", "Call records that did not reach their file.")(e.RecordsLost)

	out.gauge("banned_sources", "Sources that are banned now.")(s.Bans.Banned)
	out.counter("bans_total", "Bans made by this node.")(s.Bans.Bans)
	out.counter("banned_requests_total", "Requests dropped because their source is banned.")(s.Bans.Dropped)

	out.rules(e.Rules)
	out.budgets(s)

	if s.Database != nil {
		up := s.Database.Error == "" && !s.Database.Read.IsZero()
		out.flag("database_up", "Whether the last read of the database worked.")(up)
		out.gauge("database_bad_rows", "Rows that were skipped.")(len(s.Database.Problems))
	}
	if s.Cluster != nil {
		out.flag("cluster_connected", "Whether Redis answers.")(s.Cluster.Connected)
		out.gauge("cluster_nodes", "Nodes in the cluster.")(len(s.Cluster.Nodes))
	}
	if s.Media != nil {
		out.media(s.Media)
	}
	if e.HEP != nil {
		out.counter("hep_sent_total", "Messages sent to the HEP collector.")(e.HEP.Sent)
		out.counter("hep_lost_total", "Messages that the HEP collector did not get.")(e.HEP.Lost)
	}
}

func (out sink) budgets(s *sipedge.Status) {
	accounts := out.gauge("budget_accounts", "Keys that the budget holds counts for.", "budget")
	locked := out.gauge("budget_locked", "Keys that are locked now.", "budget")
	warnings := out.counter("budget_warnings_total", "Calls that passed although the budget was used up.", "budget")
	refusals := out.counter("budget_refusals_total", "Calls that the budget refused.", "budget")
	locks := out.counter("budget_locks_total", "Locks made by this node.", "budget")
	for _, b := range s.Budgets {
		accounts(b.Accounts, b.Name)
		locked(b.Locked, b.Name)
		warnings(b.Warnings, b.Name)
		refusals(b.Refusals, b.Name)
		locks(b.Locks, b.Name)
	}

	if s.Mirrored != nil {
		out.flag("mirror_connected", "Whether this node hears of the other node's budgets and calls.")(*s.Mirrored)
	}
}

// rules adds up those that share a name.
func (out sink) rules(rules sipedge.Rules) {
	matches := map[string]uint64{}
	failures := map[string]uint64{}
	for _, rule := range rules {
		matches[rule.Name] += rule.Matches
		failures[rule.Name] += rule.Failures
	}

	each(out.counter("rule_matches_total", "Times that the rule applied.", "rule"), matches)
	each(out.counter("rule_failures_total", "The rule's lookups, messages, webhooks and edits that failed.", "rule"), failures)
}
