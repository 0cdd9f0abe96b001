package sipedge

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/kamrpc"
)

// firstReadTimeout bounds how long the start waits for the database, before the stored trunks serve.
const firstReadTimeout = 3 * time.Second

func (e *Edge) configureTrunks(settings *Settings) {
	e.catalog.Configure(settings.catalogFile(), func(trunks []*trunk.Trunk) {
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
	contact := netip.AddrPortFrom(e.host(), e.started.Edge.Listen[0].Addr.Port())
	return &kamrpc.Server{Contact: contact.String(), Catalog: e.catalog, Registrations: e.registrations, Router: e.router}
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
	return TrunkDetail{status[0], t.Username, t.Realm, t.FromUser, t.LocalUser, t.LocalDomain, t.MaxCPS, t.MaxCPM}, nil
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

// WriteText prints the trunk for a person.
func (t TrunkDetail) WriteText(w io.Writer) {
	var table terminal.Table
	line := func(label string, values ...string) {
		if text := strings.Join(strings.Fields(strings.Join(values, " ")), " "); text != "" {
			table.Add(label, text)
		}
	}
	line("Trunk", t.Name)
	line("Source", t.Source)
	line("State", map[bool]string{false: "enabled", true: "disabled"}[t.Disabled])
	line("Domain", t.Domain)
	line("User name", t.Username)
	line("Realm", t.Realm)
	line("From user", t.FromUser)
	line("Local user", strings.Trim(t.LocalUser+"@"+t.LocalDomain, "@"))
	line("Calls", fmt.Sprint(t.Calls))
	if t.ClusterCalls != nil {
		line("Calls in the cluster", fmt.Sprint(*t.ClusterCalls))
	}
	limitText := func(key string, most int) string {
		if most == 0 {
			return ""
		}
		return fmt.Sprint(key, "=", most)
	}
	line("Limits", limitText("max_calls", t.MaxCalls), limitText("max_cps", t.MaxCPS), limitText("max_cpm", t.MaxCPM))
	if r := t.Registration; r != nil {
		line("Registration", string(r.State), r.Reason)
		line("Registered at", r.Server)
		line("Contact", r.Contact)
		if !r.Expires.IsZero() {
			line("Expires in", time.Until(r.Expires).Round(time.Second).String())
		}
	}
	for _, gateway := range t.Gateways {
		line("Gateway", gateway.Address, string(gateway.State), gateway.Reason)
	}
	table.Write(w)
}

// ReadTrunks lists the trunks of the file and of the database, without a daemon. After an error it has only the file's.
func (s *Settings) ReadTrunks(ctx context.Context) (*catalog.Listing, error) {
	return catalog.Read(ctx, s.catalogFile())
}
