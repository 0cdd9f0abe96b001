package catalog

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog/schema"
)

// Settings is the [database] table.
type Settings struct {
	Source
	URLFile  string             `toml:"url_file"`
	Hostname string             `toml:"hostname"`
	Defaults Options            `toml:"defaults"`
	Named    map[string]Options `toml:"trunk"`
	// ServesRules lets the table stand with only its url. Set it before Validate.
	ServesRules bool `toml:"-"`
}

// Source is what is read, and when.
type Source struct {
	URL          conf.Secret    `toml:"url"`
	Trunks       schema.Kind    `toml:"trunks"`
	Table        string         `toml:"table"`
	Where        string         `toml:"where"`
	NameColumn   string         `toml:"name_column"`
	Dispatcher   string         `toml:"dispatcher"`
	RTPEngine    string         `toml:"rtpengine"`
	PollInterval *conf.Duration `toml:"poll_interval"` // zero reads only on demand; never nil once validated
	Timeout      conf.Duration  `toml:"timeout"`
}

// Options are keys of a trunk that the tables have no column for.
type Options struct {
	trunk.Limits
	trunk.Probing
	trunk.Signalling
	trunk.Media
	DispatcherSet    *int               `toml:"dispatcher_set"`
	Strategy         trunk.Strategy     `toml:"strategy"`
	Timeout          conf.Duration      `toml:"timeout"`
	FailoverCodes    []int              `toml:"failover_codes"`
	Allow            []conf.Network     `toml:"allow"`
	Keepalive        *conf.Duration     `toml:"keepalive"`
	NumberFrom       trunk.NumberSource `toml:"number_from"`
	Numbers          []string           `toml:"numbers"`
	KeepCaller       *bool              `toml:"keep_caller"`
	AssertedIdentity *bool              `toml:"asserted_identity"`
	Attributes       map[string]string  `toml:"attributes"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	const second = conf.Duration(time.Second)
	c.Secret("url", &s.URL, s.URLFile)
	if s.URL == "" {
		c.Key("url").Errorf(`missing; write it like "mysql://user:password@host:3306/kamailio" or "postgres://..."`)
	} else if err := database.Check(s.URL); err != nil {
		c.Key("url").Errorf("%v", err)
	}

	if s.OfTables() == nil && !s.ServesRules {
		c.Key("trunks").Errorf(`missing; set it to "uacreg", "registrant" or "v_gateways", or set dispatcher or rtpengine`)
	} else if s.Trunks != "" {
		conf.OneOf(c.Key("trunks"), &s.Trunks, schema.UACReg, schema.Registrant, schema.Gateways)
	}
	for key, name := range map[string]string{
		"table": s.Table, "dispatcher": s.Dispatcher, "rtpengine": s.RTPEngine, "name_column": s.NameColumn,
	} {
		if name != "" && !database.IsTableName(name) {
			c.Key(key).Errorf("%q is not a plain SQL name; use letters, digits and _", name)
		}
	}

	s.Table = cmp.Or(s.Table, string(s.Trunks))
	s.NameColumn = cmp.Or(strings.ToLower(s.NameColumn), schema.Of(s.Trunks).NameColumn)
	if s.Hostname == "" {
		s.Hostname, _ = os.Hostname() // without one, only rows for any host are taken
	}
	s.PollInterval = cmp.Or(s.PollInterval, new(30*second))
	conf.Range(c.Key("poll_interval"), s.PollInterval, 0, second/10, 86400*second)
	conf.Range(c.Key("timeout"), &s.Timeout, 10*second, second/10, 600*second)

	s.validateOptions(c.Key("defaults"), s.Defaults)
	if len(s.Defaults.Numbers) > 0 {
		c.Key("defaults").Key("numbers").Errorf("a number belongs to one trunk; move it to [database.trunk.NAME]")
	}
	for _, name := range slices.Sorted(maps.Keys(s.Named)) {
		s.validateOptions(c.Key("trunk").Key(name), s.Named[name])
	}
}

// OfTables is nil when there are no trunks, sets or relays to read. The settings may be nil.
func (s *Settings) OfTables() *Settings {
	if s == nil || (s.Trunks == "" && s.Dispatcher == "" && s.RTPEngine == "") {
		return nil
	}
	return s
}

func (s *Settings) validateOptions(c conf.Checker, o Options) {
	sample := trunk.Trunk{Name: "sample", Domain: "sample.invalid"}
	o.apply(&sample, Options{})
	sample.Validate(c)
	s.CheckSet(c, o.DispatcherSet)
}

// CheckSet reports a dispatcher_set that no table could hold. The settings may be nil.
func (s *Settings) CheckSet(c conf.Checker, set *int) {
	if set != nil && (s == nil || s.Dispatcher == "") {
		c.Key("dispatcher_set").Errorf(`no sets are read; add dispatcher = "dispatcher" to [database]`)
	}
}

// apply gives each key the value of o, or else of the trunk's row, or else of the defaults.
func (o Options) apply(t *trunk.Trunk, defaults Options) {
	t.MaxCalls = cmp.Or(o.MaxCalls, t.MaxCalls, defaults.MaxCalls)
	t.MaxCPS = cmp.Or(o.MaxCPS, t.MaxCPS, defaults.MaxCPS)
	t.MaxCPM = cmp.Or(o.MaxCPM, t.MaxCPM, defaults.MaxCPM)
	t.ProbeInterval = cmp.Or(o.ProbeInterval, t.ProbeInterval, defaults.ProbeInterval)
	t.ProbeFailures = cmp.Or(o.ProbeFailures, t.ProbeFailures, defaults.ProbeFailures)
	t.ProbeSuccesses = cmp.Or(o.ProbeSuccesses, t.ProbeSuccesses, defaults.ProbeSuccesses)
	t.Signalling = o.Signalling.Or(defaults.Signalling)
	t.Media = o.Media.Or(defaults.Media)
	t.DispatcherSet = cmp.Or(o.DispatcherSet, defaults.DispatcherSet)
	t.Strategy = cmp.Or(o.Strategy, defaults.Strategy)
	t.Timeout = cmp.Or(o.Timeout, defaults.Timeout)
	t.Keepalive = cmp.Or(o.Keepalive, defaults.Keepalive)
	t.NumberFrom = cmp.Or(o.NumberFrom, t.NumberFrom, defaults.NumberFrom)
	t.FailoverCodes = listOr(o.FailoverCodes, defaults.FailoverCodes)
	t.Allow = listOr(o.Allow, defaults.Allow)
	t.Numbers = o.Numbers
	asserted := t.AssertedIdentity || *cmp.Or(defaults.AssertedIdentity, new(false))
	t.AssertedIdentity = *cmp.Or(o.AssertedIdentity, &asserted)

	if len(o.Attributes)+len(defaults.Attributes) > 0 {
		t.Attributes = map[string]string{}
		maps.Copy(t.Attributes, defaults.Attributes)
		maps.Copy(t.Attributes, o.Attributes)
	}
	if *cmp.Or(o.KeepCaller, defaults.KeepCaller, new(false)) {
		t.FromUser = ""
	}
}

func listOr[T any](list, fallback []T) []T {
	if list == nil {
		return fallback
	}
	return list
}

// CheckFormats reports the number formats that have no country to work from.
func (s *Settings) CheckFormats(c conf.Checker, home number.Home) {
	s.Defaults.CheckFormats(c.Key("defaults"), home)
	for name, own := range s.Named {
		own.CheckFormats(c.Key("trunk").Key(name), home)
	}
}
