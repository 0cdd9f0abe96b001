package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog/schema"
)

// setProbeInterval is for a trunk without probe_interval whose dispatcher set asks for probes.
const setProbeInterval = conf.Duration(10 * time.Second)

// ErrNoDestination is SetState's error when nothing matches.
var ErrNoDestination = errors.New("there is no such destination")

// Set is one dispatcher set, with its highest priority first.
type Set struct {
	ID           int
	Destinations []schema.Destination

	weighted bool
	warning  string // about its weights
}

// states are the flags that an operator has given destinations in place of their rows'.
type states map[destinationKey]int

type destinationKey struct {
	set       int
	uri, duid string
}

func keyOf(d *schema.Destination) destinationKey { return destinationKey{d.Set, d.URI, d.Attr("duid")} }

// SetState gives the destinations of a set that match other schema.States, until a restart or ResetStates.
func (c *Catalog) SetState(set int, matches func(*schema.Destination) bool, state int) error {
	c.mu.Lock()
	defer c.mu.Unlock()

	found := false
	destinations := c.Listing().set(set).Destinations
	for i := range destinations {
		if d := &destinations[i]; matches(d) {
			found = true
			c.states[keyOf(d)] = state
			c.log.Info("destination switched", "set", set, "destination", d.Gateway.Address.HostPort(), "flags", state)
		}
	}
	if !found {
		return ErrNoDestination
	}

	c.publish(c.Listing())
	return nil
}

// ResetStates gives every destination its row's flags again.
func (c *Catalog) ResetStates() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.states) > 0 {
		clear(c.states)
		c.publish(c.Listing())
	}
}

// set is zero when there is none of this number.
func (l *Listing) set(id int) Set {
	i, found := slices.BinarySearchFunc(l.Sets, id, func(s Set, id int) int { return cmp.Compare(s.ID, id) })
	if !found {
		return Set{}
	}
	return l.Sets[i]
}

func (l *Listing) addSets(name string, table *schema.Table, switched states) {
	sets := map[int][]schema.Destination{}
	for i := range table.Rows {
		d, err := destinationOf(table.Row(i))
		if err != nil {
			l.skip(name, table.Row(i), "set "+table.Row(i).Get("setid"), err)
			continue
		}

		if state, ok := switched[keyOf(&d)]; ok {
			d.SetState(state)
		}
		sets[d.Set] = append(sets[d.Set], d)
	}

	for id, destinations := range sets {
		slices.Reverse(destinations) // among equals, Kamailio tries the last row first
		slices.SortStableFunc(destinations, func(a, b schema.Destination) int { return cmp.Compare(b.Priority, a.Priority) })

		set := Set{ID: id, Destinations: destinations}
		set.weighted, set.warning = schema.Weigh(destinations)
		l.Sets = append(l.Sets, set)
	}
	slices.SortFunc(l.Sets, func(a, b Set) int { return cmp.Compare(a.ID, b.ID) })
}

func destinationOf(row schema.Row) (schema.Destination, error) {
	d, err := schema.DestinationOf(row)
	if err != nil {
		return d, err
	}

	warnings, err := conf.Review(func(c conf.Checker) { trunk.CheckAddress(c.Key("destination"), d.Gateway.Address) })
	d.Warnings = append(d.Warnings, schema.WarningsOf(warnings)...)
	return d, err
}

// useSets gives the trunks their sets. Only a set that some trunk uses draws warnings.
func (l *Listing) useSets(file File) {
	warned := map[int]bool{}
	for i := range l.Entries {
		e := &l.Entries[i]
		if e.base.DispatcherSet == nil {
			continue
		}

		set := l.set(*e.base.DispatcherSet)
		e.Trunk = l.withSet(e.base, set, file)
		if !warned[set.ID] {
			warned[set.ID] = true
			l.warnOfSet(set, file)
		}
	}
}

func (l *Listing) warnOfSet(set Set, file File) {
	table := file.Database.Dispatcher
	if set.warning != "" {
		l.Warnings = append(l.Warnings, Problem{table, fmt.Sprint("set ", set.ID), set.warning})
	}
	for _, d := range set.Destinations {
		row := fmt.Sprintf("set %d, %s", set.ID, d.Gateway.Address.HostPort())
		l.warn(table, row, slices.Concat(d.Warnings, file.checkSocket(d.Gateway.Socket)))
	}
}

// withSet gives a trunk its set's gateways.
// Without a good set it takes no calls, rather than send them to its domain.
func (l *Listing) withSet(base *trunk.Trunk, set Set, file File) *trunk.Trunk {
	t := *base
	t.Gateways = nil
	row := fmt.Sprintf("set %d of %s", *t.DispatcherSet, t.Name)

	if err := set.check(file.PBXs); err != nil {
		l.Problems = append(l.Problems, Problem{file.Database.Dispatcher, row, err.Error()})
		t.Gateways = []trunk.Gateway{{Address: base.Gateways[0].Address, Weight: 1, Disabled: true}}
		return &t
	}
	if set.weighted && len(set.Destinations) > 1 && t.Strategy != trunk.ByWeight {
		const reason = `the weights are not used; set strategy = "weight" on the trunk`
		l.Warnings = append(l.Warnings, Problem{file.Database.Dispatcher, row, reason})
	}

	for _, d := range set.Destinations {
		t.Gateways = append(t.Gateways, d.Gateway)
		if d.Flags&schema.Probing != 0 {
			t.ProbeInterval = cmp.Or(t.ProbeInterval, setProbeInterval)
		}
	}
	return &t
}

// check refuses a set that is missing, or holds a PBX.
func (s Set) check(pbxs []*trunk.PBX) error {
	if len(s.Destinations) == 0 {
		return errors.New("it has no destinations")
	}

	for _, d := range s.Destinations {
		if err := trunk.CheckNoPBX(pbxs, d.Gateway.Address); err != nil {
			return err
		}
	}
	return nil
}
