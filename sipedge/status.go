package sipedge

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"pbxmate/internal/counters"
	"pbxmate/internal/terminal"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/register"
)

// statusRows bounds the lists in Status. The trunks and calls have listings of their own.
const statusRows = 20

// Status is the edge at a glance.
type Status struct {
	Active       bool            `json:"active"`
	Draining     bool            `json:"draining"`
	Listen       []string        `json:"listen"`
	TrunkCount   int             `json:"trunk_count"`
	Trunks       Trunks          `json:"trunks"` // the first few, those in trouble first
	CallCount    int             `json:"call_count"`
	Calls        Calls           `json:"calls"`
	Dialogs      int             `json:"dialogs"`
	Transactions int             `json:"transactions"`
	Connections  int             `json:"connections"`
	CallsEnded   counters.Counts `json:"calls_ended"`
	Refused      counters.Counts `json:"refused"`
	Dropped      counters.Counts `json:"dropped"`
	Database     *catalog.Status `json:"database,omitempty"`
	Cluster      *cluster.Status `json:"cluster,omitempty"`
	Bans         ban.Status      `json:"bans"`
}

// TrunkStatus is one trunk.
type TrunkStatus struct {
	Name         string                  `json:"name"`
	Source       string                  `json:"source"`
	Domain       string                  `json:"domain"`
	Disabled     bool                    `json:"disabled"`
	Calls        int                     `json:"calls"`
	ClusterCalls *int                    `json:"cluster_calls,omitempty"` // of all nodes; only in the listings
	MaxCalls     int                     `json:"max_calls,omitempty"`
	Rates        limit.Rates             `json:"rates,omitzero"` // of this node
	Registration *register.Status        `json:"registration,omitempty"`
	Gateways     []routing.GatewayStatus `json:"gateways"`
}

// Trunks is a listing of trunks.
type Trunks []TrunkStatus

// Calls is a listing of calls.
type Calls []proxy.Call

// Status describes the edge.
func (e *Edge) Status() *Status {
	s := &Status{
		Active: e.active.Load(), Draining: e.proxy.Draining(),
		TrunkCount: len(e.router.Trunks()), Trunks: Trunks{}, CallCount: e.proxy.Active(), Calls: e.Calls(statusRows),
		Dialogs: e.proxy.Dialogs(), Transactions: e.layer.Count(), Connections: e.network.Connections(),
		CallsEnded: e.proxy.Ended.Counts(), Refused: e.proxy.Refused.Counts(), Dropped: e.layer.Dropped.Counts(), Bans: e.bans.Status(),
	}
	for reason, count := range e.network.Dropped.Counts() {
		s.Dropped[reason] += count
	}
	for _, listen := range e.started.Edge.Listen {
		s.Listen = append(s.Listen, listen.String())
	}
	s.Database, s.Cluster = e.catalog.Status(), e.clusterStatus()
	var troubled, fine []*trunk.Trunk
	for _, t := range e.router.Trunks() {
		if registration, _ := e.registrations.Status(t.Name); registration.Reason != "" {
			troubled = append(troubled, t)
		} else if len(fine) < statusRows {
			fine = append(fine, t)
		}
	}
	shown := slices.Concat(troubled, fine)
	for _, t := range shown[:min(len(shown), statusRows)] {
		s.Trunks = append(s.Trunks, e.trunkStatus(t))
	}
	return s
}

func (e *Edge) trunkStatus(t *trunk.Trunk) TrunkStatus {
	s := TrunkStatus{
		Name: t.Name, Domain: t.Domain, Disabled: t.Disabled, Calls: e.limiter.Active(limit.Trunk, t.Name), MaxCalls: t.MaxCalls,
		Rates:    e.limiter.Rates(limit.OfTrunk(t)),
		Gateways: e.router.Gateways(t),
	}
	if entry := e.catalog.Listing().Find(t.Name); entry != nil {
		s.Source = entry.Source
	}
	if registration, ok := e.registrations.Status(t.Name); ok {
		s.Registration = &registration
	}
	return s
}

// Calls lists at most limit calls in progress.
func (e *Edge) Calls(limit int) Calls { return e.proxy.Calls(limit) }

// WriteText prints the status for a person.
func (s *Status) WriteText(w io.Writer) {
	role := ""
	if !s.Active {
		role = ", standing by"
	}
	if s.Draining {
		role += ", DRAINING: new calls are refused"
	}
	fmt.Fprintf(w, "\nEdge on %v%s\n\nTrunks: %d\n", s.Listen, role, s.TrunkCount)
	s.Trunks.WriteText(w)
	if s.Database != nil {
		s.Database.WriteText(w)
	}
	if s.Cluster != nil {
		s.Cluster.WriteText(w)
	}
	fmt.Fprintf(w, "\nCalls: %d\n", s.CallCount)
	s.Calls.WriteText(w)
}

// WriteText prints a table.
func (trunks Trunks) WriteText(w io.Writer) {
	if len(trunks) == 0 {
		return
	}
	table := terminal.Table{{"TRUNK", "DOMAIN", "CALLS", "GATEWAYS UP", "REGISTRATION"}}
	for _, t := range trunks {
		calls, up, registration := fmt.Sprint(*cmp.Or(t.ClusterCalls, &t.Calls)), 0, "-"
		if t.MaxCalls > 0 {
			calls += fmt.Sprint("/", t.MaxCalls)
		}
		for _, gateway := range t.Gateways {
			if gateway.State == routing.Up {
				up++
			}
		}
		if r := t.Registration; t.Disabled {
			registration = "disabled"
		} else if r != nil && r.Reason != "" {
			registration = fmt.Sprintf("%s: %s", r.State, r.Reason)
		} else if r != nil {
			registration = string(r.State)
		}
		table.Add(t.Name, t.Domain, calls, fmt.Sprint(up, "/", len(t.Gateways)), registration)
	}
	table.Write(w)
}

// WriteText prints a table.
func (calls Calls) WriteText(w io.Writer) {
	if len(calls) == 0 {
		return
	}
	table := terminal.Table{{"DIRECTION", "TRUNK", "FROM", "TO", "STATE", "AGE", "CALL-ID"}}
	for _, c := range calls {
		table.Add(string(c.Direction), c.Trunk, c.From, c.To, string(c.State), time.Since(c.Started).Round(time.Second).String(), c.CallID)
	}
	table.Write(w)
}
