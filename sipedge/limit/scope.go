package limit

import "pbxmate/sipedge/trunk"

// Kind is what a scope's name names.
type Kind string

// The kinds.
const (
	Trunk   Kind = "trunk"
	Gateway Kind = "gateway"
	PBX     Kind = "pbx"
)

// Scope is one thing whose calls are counted.
type Scope struct {
	Kind Kind
	Name string
	trunk.Limits
}

// OfPBX counts a PBX's calls.
func OfPBX(p *trunk.PBX) Scope { return Scope{PBX, p.Name, p.Limits} }

// OfTrunk counts a trunk's calls.
func OfTrunk(t *trunk.Trunk) Scope { return Scope{Trunk, t.Name, t.Limits} }

// OfGateway counts the calls that one trunk sends to a gateway.
func OfGateway(t *trunk.Trunk, g *trunk.Gateway) Scope {
	return Scope{Gateway, t.Name + " " + g.Address.String(), g.Limits}
}

// Limited reports whether the scope can refuse a call.
func (s Scope) Limited() bool { return s.Limits != trunk.Limits{} }
