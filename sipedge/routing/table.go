package routing

import (
	"slices"
	"strings"

	"pbxmate/sipedge/number"
	"pbxmate/sipedge/trunk"
)

// table is the configuration, indexed.
type table struct {
	home              number.Home
	pbxs              []*trunk.PBX
	trunks            []*trunk.Trunk
	byName            map[string]*trunk.Trunk
	byOwner           map[string][]*trunk.Trunk // by local_user
	byCallee          map[string][]*trunk.Trunk // by each user that a carrier may call it as
	byDomain          map[string][]*trunk.Trunk // by host, in lower case
	outbound, inbound routeIndex
	only              *trunk.Trunk // takes every call when there is nothing to choose
}

func newTable(settings *Settings, trunks []*trunk.Trunk) *table {
	t := &table{
		home:     settings.Home,
		pbxs:     settings.PBXs,
		trunks:   trunks,
		byName:   make(map[string]*trunk.Trunk, len(trunks)),
		byOwner:  map[string][]*trunk.Trunk{},
		byCallee: map[string][]*trunk.Trunk{},
		byDomain: map[string][]*trunk.Trunk{},
		outbound: indexRoutes(settings.Routes, Outbound),
		inbound:  indexRoutes(settings.Inbounds, Inbound),
	}

	for _, each := range trunks {
		t.byName[each.Name] = each
		addOnce(t.byOwner, each.LocalUser, each)
		if !each.Disabled {
			addOnce(t.byDomain, strings.ToLower(trunk.URI("", each.Domain).Host), each)
		}
		for _, user := range append([]string{each.ContactUser, each.RegisterUser, each.FromUser}, each.Numbers...) {
			addOnce(t.byCallee, NumberOf(user), each)
		}
	}

	oneTrunkInTheFile := len(settings.Trunks) == 1 && len(trunks) == 1
	if oneTrunkInTheFile && len(settings.Routes) == 0 && trunks[0].LocalUser == "" {
		t.only = trunks[0]
	}
	return t
}

// addOnce is called for one trunk after another, so a repeat can only be last.
func addOnce(index map[string][]*trunk.Trunk, key string, t *trunk.Trunk) {
	if list := index[key]; key != "" && (len(list) == 0 || list[len(list)-1] != t) {
		index[key] = append(list, t)
	}
}

func (t *table) pbx(name string) *trunk.PBX {
	if i := slices.IndexFunc(t.pbxs, func(p *trunk.PBX) bool { return p.Name == name }); i >= 0 {
		return t.pbxs[i]
	}
	return nil
}
