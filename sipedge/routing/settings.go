package routing

import (
	"fmt"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/trunk"
)

// Settings are the file's tables of peers and routes.
type Settings struct {
	PBXs     []*trunk.PBX   `toml:"pbx"`
	Trunks   []*trunk.Trunk `toml:"trunk"`
	Routes   []Route        `toml:"route"`
	Inbounds []Route        `toml:"inbound"`

	Home number.Home `toml:"-"` // edge.country
}

// Route is one [[route]] or [[inbound]] table.
// The first leads from PBXs to trunks, the second from trunks to PBXs.
type Route struct {
	Prefix    string         `toml:"prefix"`
	Prefixes  []string       `toml:"prefixes"`
	Callers   []string       `toml:"callers"`
	PBXs      []string       `toml:"pbxs"`
	Trunks    []string       `toml:"trunks"`
	Strategy  trunk.Strategy `toml:"strategy"`
	Weights   []int          `toml:"weights"`
	Strip     int            `toml:"strip"`
	Prepend   string         `toml:"prepend"`
	Exact     bool           `toml:"exact"`
	Emergency bool           `toml:"emergency"`

	MaxDuration conf.Duration `toml:"max_duration"`
}

// Direction tells the two kinds of route apart.
type Direction string

// The directions.
const (
	Outbound Direction = "outbound"
	Inbound  Direction = "inbound"
)

// ends names the peers that a route takes calls from, and those it sends them to.
func (r *Route) ends(direction Direction) (sources, destinations []string) {
	if direction == Inbound {
		return r.Trunks, r.PBXs
	}
	return r.PBXs, r.Trunks
}

func (r *Route) prefixes() []string {
	if len(r.Prefixes) > 0 {
		return r.Prefixes
	}
	return []string{r.Prefix}
}

// Validate reports bad values and fills in defaults.
// With a database, a route may name a trunk that is not in the file.
func (s *Settings) Validate(c conf.Checker, fromDatabase bool) {
	known := peerNames{pbxs: map[string]bool{}, trunks: map[string]bool{}, anyTrunk: fromDatabase}
	for i, pbx := range s.PBXs {
		at := c.Key("pbx").Index(i)
		pbx.Validate(at)
		claimName(at, known.pbxs, pbx.Name)
	}

	for i, t := range s.Trunks {
		at := c.Key("trunk").Index(i)
		t.Validate(at)
		t.CheckFormats(at, s.Home)
		claimName(at, known.trunks, t.Name)
		for _, gateway := range t.Gateways {
			if err := trunk.CheckNoPBX(s.PBXs, gateway.Address); err != nil {
				at.Key("gateways").Errorf("%v; give the carrier's server", err)
			}
		}
		known.owned = known.owned || t.LocalUser != ""
	}

	validateRoutes(c.Key("route"), s.Routes, Outbound, known)
	validateRoutes(c.Key("inbound"), s.Inbounds, Inbound, known)
}

type peerNames struct {
	pbxs, trunks map[string]bool
	anyTrunk     bool // a database may hold any name
	owned        bool // some trunk is chosen by its caller
}

func claimName(c conf.Checker, taken map[string]bool, name string) {
	if taken[name] && name != "" {
		c.Key("name").Errorf("%q is used twice; give each its own name", name)
	}
	taken[name] = true
}

func validateRoutes(c conf.Checker, routes []Route, direction Direction, known peerNames) {
	type match struct {
		prefix, conditions string
		exact              bool
	}
	first := make(map[match]int, len(routes))
	for i := range routes {
		route, at := &routes[i], c.Index(i)
		route.validate(at, direction, known)
		var conditions string
		if sources, _ := route.ends(direction); len(sources)+len(route.Callers) > 0 {
			conditions = fmt.Sprintf("%q%q", sources, route.Callers)
		}

		for _, prefix := range route.prefixes() {
			key := match{prefix, conditions, route.Exact}
			if earlier, taken := first[key]; !taken {
				first[key] = i
			} else if earlier != i {
				at.Errorf("route %d already takes these calls to %q; list both destinations in one route", earlier+1, prefix)
			}
		}
	}
}

func (r *Route) validate(c conf.Checker, direction Direction, known peerNames) {
	if r.Prefix != "" && len(r.Prefixes) > 0 {
		c.Key("prefixes").Errorf("prefix is set too; keep one of the two")
	}
	checkNotEmpty(c.Key("prefixes"), r.Prefixes)
	checkNotEmpty(c.Key("callers"), r.Callers)
	checkNotEmpty(c.Key("pbxs"), r.PBXs)
	checkNotEmpty(c.Key("trunks"), r.Trunks)

	checkDigits(c.Key("prefix"), r.Prefix)
	checkDigits(c.Key("prepend"), r.Prepend)
	for i, prefix := range r.Prefixes {
		checkDigits(c.Key("prefixes").Index(i), prefix)
	}
	conf.Range(c.Key("strip"), &r.Strip, 0, 0, 64)
	trunk.CheckMaxDuration(c, &r.MaxDuration)
	if r.Emergency && r.MaxDuration != 0 {
		c.Key("max_duration").Errorf("an emergency call is never ended; remove the key")
	}

	for i, caller := range r.Callers {
		if caller == "" || strings.HasPrefix(caller, "sip:") || strings.HasSuffix(caller, "@") {
			c.Key("callers").Index(i).Errorf(`%q is not a caller; `+
				`write it like "1001", "10*", "1001@pbx.example" or "@pbx.example"`, caller)
		}
		warnOfCallerPattern(c.Key("callers").Index(i), caller)
	}

	r.validatePeers(c, direction, known)
}

func (r *Route) validatePeers(c conf.Checker, direction Direction, known peerNames) {
	for i, name := range r.PBXs {
		if !known.pbxs[name] {
			c.Key("pbxs").Index(i).Errorf("there is no PBX %q; use the name of a [[pbx]]", name)
		}
	}
	for i, name := range r.Trunks {
		if !known.trunks[name] && !known.anyTrunk {
			c.Key("trunks").Index(i).Errorf("there is no trunk %q; use the name of a [[trunk]]", name)
		}
	}

	_, destinations := r.ends(direction)
	if direction == Outbound && len(destinations) == 0 && !known.anyTrunk && !known.owned {
		c.Key("trunks").Errorf("missing; list the trunks that take these calls")
	}
	r.validateWeights(c, len(destinations))
}

func (r *Route) validateWeights(c conf.Checker, destinations int) {
	if r.Strategy == "" && len(r.Weights) > 0 {
		r.Strategy = trunk.ByWeight
	}
	r.Strategy.Validate(c.Key("strategy"))
	if len(r.Weights) > 0 && (len(r.Weights) != destinations || r.Strategy != trunk.ByWeight) {
		c.Key("weights").Errorf(`they do not fit; `+
			`give one for each of the %d destinations, with strategy = "weight"`, destinations)
	}
	for i := range r.Weights {
		conf.Range(c.Key("weights").Index(i), &r.Weights[i], 0, 0, trunk.MaxWeight)
	}
}

// checkNotEmpty refuses a list that reads as "none", and would act as "any".
func checkNotEmpty(c conf.Checker, list []string) {
	if list != nil && len(list) == 0 {
		c.Errorf("the list is empty; fill it, or remove the key for its default")
	}
}

func checkDigits(c conf.Checker, text string) {
	notDialled := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`^$[]()|\,@`, r) }
	if strings.ContainsFunc(text, notDialled) {
		c.Errorf(`%q is not part of a number; `+
			`write the characters as they are dialled, such as "+44", with no spaces or patterns`, text)
	}
	warnOfPattern(c, text)
}
