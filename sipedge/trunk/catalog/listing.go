package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog/schema"
)

// setProbeInterval is for a trunk without probe_interval whose dispatcher set asks for probes.
const setProbeInterval = conf.Duration(10 * time.Second)

// Entry is a trunk and where it came from.
type Entry struct {
	Trunk  *trunk.Trunk // as it serves
	Source string       // "file", or the table's kind
	Row    schema.Row   // of a trunk from a table
	Loaded time.Time

	base *trunk.Trunk // before its dispatcher set and its switch
}

const fromFile = "file"

// Set is one dispatcher set, with its highest priority first.
type Set struct {
	ID           int
	Destinations []schema.Destination
}

// Problem is a row that was skipped, or a setting that the tables cannot meet.
type Problem struct {
	Table  string `json:"table"`
	Row    string `json:"row"`
	Reason string `json:"reason"`
}

// Listing is every trunk at one moment: the file's, then the table's. It is never changed.
type Listing struct {
	Entries  []Entry
	Sets     []Set
	Problems []Problem
	byName   map[string]int
}

// Find is nil when no trunk has the name.
func (l *Listing) Find(name string) *Entry {
	if i, ok := l.byName[name]; ok {
		return &l.Entries[i]
	}
	return nil
}

// Trunks lists the trunks as they serve.
func (l *Listing) Trunks() []*trunk.Trunk {
	trunks := make([]*trunk.Trunk, len(l.Entries))
	for i := range l.Entries {
		trunks[i] = l.Entries[i].Trunk
	}
	return trunks
}

// compose converts only the rows that are not in reusable, whose settings and columns must be the same.
func compose(file File, tables *snapshot, reusable *Listing) *Listing {
	settings, size := file.Database, len(file.Trunks)+len(tables.Trunks.Rows)
	l := &Listing{Entries: make([]Entry, 0, size), Problems: []Problem{}, byName: make(map[string]int, size)}
	for _, t := range file.Trunks {
		l.add(Entry{base: t, Source: fromFile, Loaded: time.Now()})
	}

	if settings == nil {
		return l
	}
	if settings.Trunks != "" {
		l.addRows(file, tables, reusable)
	}
	l.addSets(settings.Dispatcher, &tables.Dispatcher)

	for i := range l.Entries {
		if e := &l.Entries[i]; e.base.DispatcherSet != nil {
			e.Trunk = l.withSet(e.base, file)
		}
	}
	return l
}

func (l *Listing) add(e Entry) {
	e.Trunk = e.base
	l.byName[e.base.Name] = len(l.Entries)
	l.Entries = append(l.Entries, e)
}

func (l *Listing) addRows(file File, tables *snapshot, reusable *Listing) {
	settings := file.Database
	layout := schema.Of(tables.Kind)
	layout.NameColumn = tables.NameColumn

	for i := range tables.Trunks.Rows {
		row := tables.Trunks.Row(i)
		if host := row.Get("hostname"); host != "" && !strings.EqualFold(host, settings.Hostname) {
			continue
		}

		name := layout.Name(row)
		entry := Entry{Source: string(tables.Kind), Row: row, Loaded: time.Now()}
		var err error
		switch taken, old := l.Find(name), reusable.Find(name); {
		case taken != nil && taken.Source == fromFile:
			err = errors.New("the configuration file has a trunk of this name")
		case taken != nil:
			err = errors.New("an earlier row has this name; rename one, or set database.name_column to a unique column")
		case old != nil && old.Row.Key() == row.Key():
			entry.base, entry.Loaded = old.base, old.Loaded
		default:
			entry.base, err = trunkOf(row, layout, file)
		}

		if err != nil {
			l.skip(tables.Table, row, name, err)
		} else {
			l.add(entry)
		}
	}

	for _, name := range slices.Sorted(maps.Keys(settings.Named)) {
		if e := l.Find(name); tables.Kind != "" && (e == nil || e.Source == fromFile) {
			const reason = "[database.trunk] has options for it, but no good row has this name"
			l.Problems = append(l.Problems, Problem{tables.Table, name, reason})
		}
	}
}

// trunkOf converts a row, gives it the file's options, and validates it.
func trunkOf(row schema.Row, layout schema.Schema, file File) (*trunk.Trunk, error) {
	t, err := layout.Trunk(row)
	if err != nil {
		return nil, err
	}

	file.Database.Named[t.Name].apply(t, file.Database.Defaults)
	if err := conf.Check(t.Validate); err != nil {
		return nil, err
	}
	return t, cmp.Or(trunk.CheckNoPBX(file.PBXs, t.RegisterProxy), trunk.CheckNoPBX(file.PBXs, t.Gateways[0].Address))
}

func (l *Listing) skip(table string, row schema.Row, name string, err error) {
	if id := cmp.Or(row.Get("id"), row.Get("gateway_uuid")); id != "" && id != name {
		name = strings.TrimSpace(name + " (id " + id + ")")
	}
	l.Problems = append(l.Problems, Problem{table, name, strings.ReplaceAll(err.Error(), "\n", "; ")})
}

func (l *Listing) addSets(name string, table *schema.Table) {
	sets := map[int][]schema.Destination{}
	for i := range table.Rows {
		d, err := schema.DestinationOf(table.Row(i))
		if err == nil {
			err = conf.Check(func(c conf.Checker) { trunk.CheckAddress(c.Key("destination"), d.Gateway.Address) })
		}
		if err != nil {
			l.skip(name, table.Row(i), "set "+table.Row(i).Get("setid"), err)
		} else {
			sets[d.Set] = append(sets[d.Set], d)
		}
	}

	for _, id := range slices.Sorted(maps.Keys(sets)) {
		slices.Reverse(sets[id]) // among equals, Kamailio tries the last row first
		slices.SortStableFunc(sets[id], func(a, b schema.Destination) int { return cmp.Compare(b.Priority, a.Priority) })
		l.Sets = append(l.Sets, Set{id, sets[id]})
	}
}

// withSet gives a trunk its set's gateways.
// Without a good set it takes no calls, rather than send them to its domain.
func (l *Listing) withSet(base *trunk.Trunk, file File) *trunk.Trunk {
	t := *base
	t.Gateways = nil

	destinations, err := l.destinations(*t.DispatcherSet, file.PBXs)
	if err != nil {
		row := fmt.Sprintf("set %d of %s", *t.DispatcherSet, t.Name)
		l.Problems = append(l.Problems, Problem{file.Database.Dispatcher, row, err.Error()})
		t.Gateways = []trunk.Gateway{{Address: base.Gateways[0].Address, Weight: 1, Disabled: true}}
		return &t
	}

	for _, d := range destinations {
		t.Gateways = append(t.Gateways, d.Gateway)
		if d.Flags&schema.Probing != 0 {
			t.ProbeInterval = cmp.Or(t.ProbeInterval, setProbeInterval)
		}
	}
	return &t
}

// destinations refuses a set that is missing, or holds a PBX.
func (l *Listing) destinations(set int, pbxs []*trunk.PBX) ([]schema.Destination, error) {
	i, found := slices.BinarySearchFunc(l.Sets, set, func(s Set, id int) int { return cmp.Compare(s.ID, id) })
	if !found {
		return nil, errors.New("it has no destinations")
	}

	for _, d := range l.Sets[i].Destinations {
		if err := trunk.CheckNoPBX(pbxs, d.Gateway.Address); err != nil {
			return nil, err
		}
	}
	return l.Sets[i].Destinations, nil
}
