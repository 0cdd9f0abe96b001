package schema

import (
	"slices"
	"strconv"
	"strings"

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

	States = Inactive | Trying | Disabled | Probing
)

// fullWeight is the most that weight or rweight may be, and what the weights of a set add up to.
const fullWeight = 100

var honouredAttrs = []string{"weight", "rweight", "maxload", "socket", "duid"}

// Destination is one row of the dispatcher table.
type Destination struct {
	Set      int
	URI      string // as it is stored, with a scheme
	Flags    int
	Priority int
	Attrs    string
	Gateway  trunk.Gateway
	Warnings []Warning
}

// Attr is one value of attrs, which is written like "weight=50;maxload=20".
func (d *Destination) Attr(name string) string {
	return strings.Trim(sip.Params(";"+d.Attrs).Value(name), `"'`)
}

// IntAttr is zero for an attribute that is no number.
func (d *Destination) IntAttr(name string) int {
	number, _ := strconv.Atoi(d.Attr(name))
	return number
}

// Weight is weight or rweight. One that is out of range is zero (ds_set_attrs in dispatch.c).
func (d *Destination) Weight(name string) int {
	if weight := d.IntAttr(name); weight > 0 && weight <= fullWeight {
		return weight
	}
	return 0
}

// SetState replaces the States among the flags.
func (d *Destination) SetState(state int) {
	d.Flags = d.Flags&^States | state&States
	// Only probes would bring an inactive destination back.
	d.Gateway.Disabled = d.Flags&Disabled != 0 || d.Flags&(Inactive|Probing) == Inactive
}

// DestinationOf converts a row. Its gateway's weight depends on the rest of the set; see Weigh.
func DestinationOf(row Row) (Destination, error) {
	r := &reader{Row: row}
	d := Destination{
		Set:      r.number("setid"),
		URI:      r.need("destination"),
		Flags:    r.number("flags"),
		Priority: r.Int("priority"),
		Attrs:    strings.TrimSuffix(r.Get("attrs"), ";"),
	}
	d.Gateway = trunk.Gateway{
		Address: r.uri("destination"),
		Socket:  r.socket("socket", d.Attr("socket")),
		Limits:  trunk.Limits{MaxCalls: max(0, d.IntAttr("maxload"))},
	}
	d.SetState(d.Flags)
	if !strings.HasPrefix(strings.ToLower(d.URI), d.Gateway.Address.Scheme+":") {
		d.URI = "sip:" + d.URI
	}

	d.warnOfUnused(r)
	d.Warnings = r.warnings
	return d, r.err
}

func (d *Destination) warnOfUnused(r *reader) {
	if rest := d.Flags &^ States; rest != 0 {
		r.warn("flags", "%d is not used; only 1, 2, 4 and 8 are", rest)
	}

	for attr := range strings.SplitSeq(d.Attrs, ";") {
		name, _, _ := strings.Cut(strings.ToLower(attr), "=")
		name = strings.TrimSpace(name)
		isWeight := name == "weight" || name == "rweight"

		switch {
		case name != "" && !slices.Contains(honouredAttrs, name):
			r.warn("attrs", "%s is not used; only %s are", name, strings.Join(honouredAttrs, ", "))
		case isWeight && d.Weight(name) == 0 && d.Attr(name) != "0":
			r.warn("attrs", "%s=%s counts as 0, as in Kamailio; use 1 to %d", name, d.Attr(name), fullWeight)
		}
	}
}

// Weigh gives the gateways of a set their weights, and says what is odd about them.
// One without a weight leads no call, unless none has any.
func Weigh(set []Destination) (weighted bool, warning string) {
	total := func(name string) (sum int) {
		for i := range set {
			sum += set[i].Weight(name)
		}
		return sum
	}
	percent, relative := total("weight"), total("rweight")

	switch {
	case percent > 0:
		sharePercentages(set)
	case relative > 0:
		for i := range set {
			set[i].Gateway.Weight = set[i].Weight("rweight")
		}
	default:
		for i := range set {
			set[i].Gateway.Weight = 1
		}
	}

	switch {
	case percent > 0 && relative > 0:
		warning = "rweight is not used, since the set has weight too; keep one of the two"
	case percent > 0 && percent != fullWeight && len(set) > 1:
		warning = "weight is a percentage, and the set's add up to " + strconv.Itoa(percent) +
			"; as in Kamailio, the last to be tried makes up the difference; use rweight for a ratio"
	}
	return percent+relative > 0, warning
}

// sharePercentages drops what exceeds the whole, and gives the last what falls short (dp_init_weights in dispatch.c).
func sharePercentages(set []Destination) {
	left, last := fullWeight, 0
	for i := range set {
		set[i].Gateway.Weight = min(set[i].Weight("weight"), left)
		left -= set[i].Gateway.Weight
		if set[i].Weight("weight") > 0 {
			last = i
		}
	}
	set[last].Gateway.Weight += left
}
