package api

import (
	"net/http"
	"slices"

	"pbxmate/internal/tenant"
)

// Scope is one kind of thing that a client may do.
type Scope string

// The scopes.
const (
	Metrics   Scope = "metrics"
	Read      Scope = "read"
	Trace     Scope = "trace"
	Recording Scope = "recording"
	Parking   Scope = "parking"
	Calls     Scope = "calls"
	Events    Scope = "events"
	Admin     Scope = "admin" // includes all the others
)

// Scopes lists them all.
var Scopes = []Scope{Metrics, Read, Trace, Recording, Parking, Calls, Events, Admin}

// Access is who may use a route.
type Access struct {
	Scopes   []Scope // any one of them is enough
	ByTenant bool    // the handler keeps to the grant's domains; other routes refuse a client that has any
}

// Needs is the access to a route that spans all tenants.
func Needs(scopes ...Scope) Access { return Access{Scopes: scopes} }

// PerTenant is the access to a route whose handler shows and touches only the tenants in GrantOf(r).Domains.
func PerTenant(scopes ...Scope) Access { return Access{Scopes: scopes, ByTenant: true} }

// Grant is what the sender of a request may do.
type Grant struct {
	Name    string         `json:"name"`
	Scopes  []Scope        `json:"scopes"`
	Domains tenant.Domains `json:"domains,omitempty"`
}

// Has reports whether the grant includes a scope.
func (g Grant) Has(scope Scope) bool {
	return slices.Contains(g.Scopes, scope) || slices.Contains(g.Scopes, Admin)
}

// Check is nil if the grant is enough, and otherwise a 403 that says what is missing.
func (g Grant) Check(access Access) error {
	if !slices.ContainsFunc(access.Scopes, g.Has) {
		return Errorf(http.StatusForbidden, "the client %q lacks the scope %q", g.Name, access.Scopes[0])
	}
	if g.Domains.Limited() && !access.ByTenant {
		return Errorf(http.StatusForbidden, "the client %q is limited to its domains, and this concerns every tenant", g.Name)
	}
	return nil
}

type grantKey struct{}

// GrantOf is the grant of a request that the server has admitted.
func GrantOf(r *http.Request) Grant { return r.Context().Value(grantKey{}).(Grant) }
