package schema

import (
	"cmp"
	"strconv"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Dispatcher is Kamailio's table of gateway sets.
var Dispatcher = Layout{
	Order:    "id",
	Required: []string{"setid", "destination"},
	Optional: []string{"flags", "priority", "attrs"},
}

// The bits of a destination's flags.
const (
	Inactive = 1 << iota
	Trying
	Disabled
	Probing
)

// Destination is one row of the dispatcher table.
type Destination struct {
	Set      int
	URI      string // as it is stored
	Flags    int
	Priority int
	Attrs    string
	Gateway  trunk.Gateway
}

// Attr is one value of attrs, which is written like "weight=50;maxload=20".
func (d *Destination) Attr(name string) string { return sip.Params(";" + d.Attrs).Value(name) }

// IntAttr is zero for an attribute that is no number.
func (d *Destination) IntAttr(name string) int {
	number, _ := strconv.Atoi(d.Attr(name))
	return number
}

// DestinationOf converts a row.
func DestinationOf(row Row) (Destination, error) {
	r := &reader{Row: row}
	d := Destination{
		Set:      r.number("setid"),
		URI:      r.need("destination"),
		Flags:    r.number("flags"),
		Priority: r.Int("priority"),
		Attrs:    r.Get("attrs"),
	}
	d.Gateway = trunk.Gateway{
		Address: r.uri("destination"),
		Weight:  min(max(1, cmp.Or(d.IntAttr("weight"), d.IntAttr("rweight"))), trunk.MaxWeight),
		Limits:  trunk.Limits{MaxCalls: max(0, d.IntAttr("maxload"))},
		// Only probes would bring an inactive destination back.
		Disabled: d.Flags&Disabled != 0 || d.Flags&(Inactive|Probing) == Inactive,
	}
	return d, r.err
}
