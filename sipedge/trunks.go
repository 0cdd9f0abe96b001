package sipedge

import (
	"context"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/kamrpc"
	"pbxmate/sipedge/trunk/register"
)

// firstReadTimeout bounds how long the start waits for the database, before the stored trunks serve.
const firstReadTimeout = 3 * time.Second

func (e *Edge) configureTrunks(settings *Settings) {
	e.catalog.Configure(settings.catalogFile(), func(trunks []*trunk.Trunk) {
		e.relays.Configure(e.catalog.Listing().Relays)
		e.router.Configure(&settings.RoutingSettings, trunks)
		e.registrations.Configure(trunks)
		e.offerToRegister()
	})
}

func (e *Edge) readTrunksFirst() {
	ctx, cancel := context.WithTimeout(context.Background(), firstReadTimeout)
	defer cancel()
	_ = e.catalog.Reload(ctx) // it logs, and the poll tries again
}

// RPC answers Kamailio's JSON-RPC commands.
func (e *Edge) RPC() *kamrpc.Server {
	return &kamrpc.Server{Contact: e.contactAddress, Catalog: e.catalog, Registrations: e.registrations, Router: e.router}
}

// Trunks lists every trunk.
func (e *Edge) Trunks(ctx context.Context) Trunks {
	trunks := Trunks{}
	for _, t := range e.router.Trunks() {
		trunks = append(trunks, e.trunkStatus(t))
	}
	e.addClusterCalls(ctx, trunks)
	return trunks
}

// TrunkDetail is one trunk with its settings, less the secrets.
type TrunkDetail struct {
	TrunkStatus
	Username    string `json:"username,omitempty"`
	Realm       string `json:"realm,omitempty"`
	FromUser    string `json:"from_user,omitempty"`
	LocalUser   string `json:"local_user,omitempty"`
	LocalDomain string `json:"local_domain,omitempty"`
	MaxCPS      int    `json:"max_cps,omitempty"`
	MaxCPM      int    `json:"max_cpm,omitempty"`
}

// Trunk describes one trunk. Its error wraps catalog.ErrNoTrunk.
func (e *Edge) Trunk(ctx context.Context, name string) (TrunkDetail, error) {
	entry, err := e.catalog.Find(name)
	if err != nil {
		return TrunkDetail{}, err
	}

	t := entry.Trunk
	status := Trunks{e.trunkStatus(t)}
	e.addClusterCalls(ctx, status)
	return TrunkDetail{
		TrunkStatus: status[0],
		Username:    t.Username,
		Realm:       t.Realm,
		FromUser:    t.FromUser,
		LocalUser:   t.LocalUser,
		LocalDomain: t.LocalDomain,
		MaxCPS:      t.MaxCPS,
		MaxCPM:      t.MaxCPM,
	}, nil
}

// SwitchTrunk disables or enables a trunk. Its calls in progress go on.
func (e *Edge) SwitchTrunk(name string, disabled bool) error { return e.catalog.Switch(name, disabled) }

// RefreshTrunk reads a trunk's row again, if the database answers, and registers the trunk now.
func (e *Edge) RefreshTrunk(ctx context.Context, name string) {
	_ = e.catalog.Reload(ctx) // it logs; the last good row can still register
	e.registrations.Refresh(name)
}

// ReloadTrunks reads the database now.
func (e *Edge) ReloadTrunks(ctx context.Context) (*catalog.Status, error) {
	err := e.catalog.Reload(ctx)
	return e.catalog.Status(), err
}

// TrunkStatus is one trunk.
type TrunkStatus struct {
	Name         string                  `json:"name"`
	Source       string                  `json:"source"`
	Domain       string                  `json:"domain"`
	Tenant       string                  `json:"tenant,omitempty"`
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

func (e *Edge) trunkStatus(t *trunk.Trunk) TrunkStatus {
	s := TrunkStatus{
		Name:     t.Name,
		Domain:   t.Domain,
		Tenant:   t.Tenant(),
		Disabled: t.Disabled,
		Calls:    e.limiter.Active(limit.Trunk, t.Name),
		MaxCalls: t.MaxCalls,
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

// HasTrunk reports whether the trunk is configured.
func (e *Edge) HasTrunk(name string) bool { return e.router.Trunk(name) != nil }

// offerToRegister includes disabled trunks, so that the node that registered one also unregisters it.
func (e *Edge) offerToRegister() {
	if e.cluster == nil {
		return
	}
	e.offering.Lock()
	defer e.offering.Unlock()

	var names []string
	active := e.active.Load()
	for _, t := range e.router.Trunks() {
		if active && t.Register {
			names = append(names, t.Name)
		}
	}
	e.cluster.Want(names)
}

func (e *Edge) addClusterCalls(ctx context.Context, trunks Trunks) {
	scopes := make([]limit.Scope, len(trunks))
	for i, t := range trunks {
		scopes[i] = limit.Scope{Kind: limit.Trunk, Name: t.Name}
	}
	for i, count := range e.clusterCalls(ctx, scopes...) {
		trunks[i].ClusterCalls = new(int(count))
	}
}
