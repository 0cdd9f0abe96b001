package sipedge

import (
	"context"
	"slices"

	"pbxmate/internal/counters"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/register"
)

// statusRows bounds the lists in Status. The trunks and calls have listings of their own.
const statusRows = 20

// strangerRows is fewer, since scanners fill any such list.
const strangerRows = 10

// Status is the edge at a glance.
type Status struct {
	Active         bool               `json:"active"`
	Draining       bool               `json:"draining"`
	Listen         []string           `json:"listen"`
	TrunkCount     int                `json:"trunk_count"`
	Trunks         Trunks             `json:"trunks"` // the first few, those in trouble first
	PBXs           []PBXStatus        `json:"pbxs"`
	CallCount      int                `json:"call_count"`
	Calls          Calls              `json:"calls"`
	Dialogs        int                `json:"dialogs"`
	Transactions   int                `json:"transactions"`
	Connections    int                `json:"connections"`
	Oversize       uint64             `json:"oversize_datagrams"` // sent in fragments
	CallsEnded     counters.Counts    `json:"calls_ended"`
	Refused        counters.Counts    `json:"refused"`
	RefusedSources []routing.Stranger `json:"refused_sources"`
	Dropped        counters.Counts    `json:"dropped"`
	Database       *catalog.Status    `json:"database,omitempty"`
	Cluster        *cluster.Status    `json:"cluster,omitempty"`
	Media          *media.Status      `json:"media,omitempty"`
	Bans           ban.Status         `json:"bans"`
	Budgets        []budget.Totals    `json:"budgets,omitempty"`
	Mirrored       *bool              `json:"mirrored,omitempty"` // whether the pair's other node is heard, if there is anything to mirror
}

// PBXStatus is one PBX.
type PBXStatus struct {
	Name string `json:"name"`
	routing.Reachability
	Calls    int `json:"calls"`
	MaxCalls int `json:"max_calls,omitempty"`
}

// Calls is a listing of calls.
type Calls []proxy.CallRecord

// Status describes the edge.
func (e *Edge) Status() *Status {
	s := &Status{
		Active:         e.active.Load(),
		Draining:       e.proxy.Draining(),
		TrunkCount:     len(e.router.Trunks()),
		Trunks:         e.firstTrunks(e.router.Trunks()),
		PBXs:           e.pbxs(),
		CallCount:      e.proxy.Active(),
		Calls:          e.Calls(statusRows),
		Dialogs:        e.proxy.Dialogs(),
		Transactions:   e.layer.Count(),
		Connections:    e.network.Connections(),
		Oversize:       e.network.Oversize.Load(),
		CallsEnded:     e.proxy.Ended.Counts(),
		Refused:        e.proxy.Refused.Counts(),
		RefusedSources: e.router.Strangers(strangerRows),
		Dropped:        e.layer.Dropped.Counts(),
		Database:       e.catalog.Status(),
		Cluster:        e.clusterStatus(),
		Media:          e.relays.Status(),
		Bans:           e.bans.Status(),
		Budgets:        e.budgets.Totals(),
		Mirrored:       e.mirrorStatus(),
	}

	for reason, count := range e.network.Dropped.Counts() {
		s.Dropped[reason] += count
	}
	for _, listen := range e.started.Edge.Listen {
		s.Listen = append(s.Listen, listen.String())
	}
	return s
}

// firstTrunks lists a few of these trunks, those in trouble first.
func (e *Edge) firstTrunks(all []*trunk.Trunk) Trunks {
	troubled, fine := Trunks{}, Trunks{}
	for _, t := range all {
		switch status := e.trunkStatus(t); {
		case status.InTrouble():
			troubled = append(troubled, status)
		case len(fine) < statusRows:
			fine = append(fine, status)
		}

		if len(troubled) == statusRows {
			break
		}
	}

	shown := slices.Concat(troubled, fine)
	return shown[:min(len(shown), statusRows)]
}

// InTrouble reports whether an enabled trunk fails to register, is full, or has a gateway that takes no calls.
func (t *TrunkStatus) InTrouble() bool {
	registrationFails := t.Registration != nil && (t.Registration.State == register.Failed || t.Registration.Reason != "")
	full := t.MaxCalls > 0 && t.Calls >= t.MaxCalls
	return !t.Disabled && (registrationFails || full || slices.ContainsFunc(t.Gateways, routing.GatewayStatus.InTrouble))
}

func (e *Edge) pbxs() []PBXStatus {
	pbxs := []PBXStatus{}
	for _, pbx := range e.router.PBXs() {
		pbxs = append(pbxs, PBXStatus{
			Name:         pbx.Name,
			Reachability: e.router.ReachabilityOf(pbx),
			Calls:        e.limiter.Active(limit.PBX, pbx.Name),
			MaxCalls:     pbx.MaxCalls,
		})
	}
	return pbxs
}

// Calls lists at most limit calls in progress.
func (e *Edge) Calls(limit int) Calls { return e.proxy.Calls(limit) }

// FindCalls lists the newest calls in progress that match, and counts all that do.
func (e *Edge) FindCalls(limit int, matches func(*proxy.CallRecord) bool) (Calls, int) {
	return e.proxy.Find(limit, matches)
}

// Size counts the calls in progress and the trunks, without walking them.
func (e *Edge) Size() (calls, trunks int) { return e.proxy.Active(), len(e.router.Trunks()) }

// Rules is a listing of rules.
type Rules []rules.Status

// Rules lists the rules with their counters.
func (e *Edge) Rules() Rules { return e.proxy.Rules.Load().Status() }

// Bans is a listing of banned sources.
type Bans []ban.Ban

// Bans lists at most limit bans, the newest first.
func (e *Edge) Bans(limit int) Bans {
	bans := e.bans.Bans()
	return bans[:min(limit, len(bans))]
}

func (e *Edge) clusterStatus() *cluster.Status {
	if e.cluster == nil {
		return nil
	}
	return new(e.cluster.Status())
}

// clusterCalls is nil when only this node's calls are known.
func (e *Edge) clusterCalls(ctx context.Context, scopes ...limit.Scope) []int64 {
	if e.cluster == nil || !e.cluster.Connected() {
		return nil
	}
	counts, _ := e.cluster.Active(ctx, scopes) // the cluster reports its own outage
	return counts
}
