package catalog

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog/schema"
)

// Entry is a trunk and where it came from.
type Entry struct {
	Trunk  *trunk.Trunk // as it serves
	Source string       // "file", or the table's kind
	Row    schema.Row   // of a trunk from a table
	Loaded time.Time

	base     *trunk.Trunk // before its dispatcher set and its switch
	warnings []schema.Warning
}

const fromFile = "file"

// Problem is a row that was skipped, a value that is not honoured, or a setting that the tables cannot meet.
type Problem struct {
	Table  string `json:"table"`
	Row    string `json:"row"`
	Reason string `json:"reason"`
}

// Listing is every trunk at one moment: the file's, then the table's. It is never changed.
type Listing struct {
	Entries  []Entry
	Sets     []Set
	Relays   []media.Settings
	Problems []Problem
	Warnings []Problem // about rows that serve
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
func compose(file File, tables *snapshot, reusable *Listing, switched states) *Listing {
	settings, size := file.Database, len(file.Trunks)+len(tables.Trunks.Rows)
	l := &Listing{Entries: make([]Entry, 0, size), Problems: []Problem{}, byName: make(map[string]int, size)}
	for _, t := range file.Trunks {
		l.add(Entry{base: t, Source: fromFile, Loaded: time.Now()})
	}
	l.Relays = slices.Clone(file.Relays)

	if settings == nil {
		return l
	}
	if settings.Trunks != "" {
		l.addRows(file, tables, reusable)
	}
	l.addSets(settings.Dispatcher, &tables.Dispatcher, switched)
	l.useSets(file)
	if settings.RTPEngine != "" {
		l.addRelays(settings.RTPEngine, &tables.RTPEngine)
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
			entry.base, entry.warnings, entry.Loaded = old.base, old.warnings, old.Loaded
		default:
			entry.base, entry.warnings, err = trunkOf(row, layout, file)
		}

		if err != nil {
			l.skip(tables.Table, row, name, err)
		} else {
			l.add(entry)
			l.warn(tables.Table, name, entry.warnings)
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
func trunkOf(row schema.Row, layout schema.Schema, file File) (*trunk.Trunk, []schema.Warning, error) {
	t, warnings, err := layout.Trunk(row)
	if err != nil {
		return nil, nil, err
	}

	file.Database.Named[t.Name].apply(t, file.Database.Defaults)
	doubts, err := conf.Review(t.Validate)
	if err != nil {
		return nil, nil, err
	}

	warnings = slices.Concat(warnings, schema.WarningsOf(doubts), file.checkSocket(t.Socket))
	err = cmp.Or(trunk.CheckNoPBX(file.PBXs, t.RegisterProxy), trunk.CheckNoPBX(file.PBXs, t.Gateways[0].Address))
	return t, warnings, err
}

// checkSocket warns of a socket that the edge does not have.
func (f File) checkSocket(socket netip.AddrPort) []schema.Warning {
	serves := func(listener netip.AddrPort) bool {
		return listener == socket || (listener.Addr().IsUnspecified() && listener.Port() == socket.Port())
	}
	if !socket.IsValid() || slices.ContainsFunc(f.Listeners, serves) {
		return nil
	}
	return []schema.Warning{{Column: "socket", Text: socket.String() + " is not in edge.listen, so the edge picks one; add it"}}
}

func (l *Listing) warn(table, row string, warnings []schema.Warning) {
	for _, warning := range warnings {
		l.Warnings = append(l.Warnings, Problem{table, row, warning.String()})
	}
}

func (l *Listing) skip(table string, row schema.Row, name string, err error) {
	if id := cmp.Or(row.Get("id"), row.Get("gateway_uuid")); id != "" && id != name {
		name = strings.TrimSpace(name + " (id " + id + ")")
	}
	l.Problems = append(l.Problems, Problem{table, name, strings.ReplaceAll(err.Error(), "\n", "; ")})
}
