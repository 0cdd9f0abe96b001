package rules

import (
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/rules/geoip"
	"pbxmate/sipedge/rules/lookup"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/rules/web"
)

// Event is when a rule runs.
type Event string

// The events. The first two are also the directions of a call.
const (
	Outbound Event = "outbound"
	Inbound  Event = "inbound"
	Reply    Event = "reply"
	Failure  Event = "failure"
)

var events = []Event{Outbound, Inbound, Reply, Failure}

// Settings is the [[rule]] and [geoip] tables.
type Settings struct {
	Rules []Rule          `toml:"rule"`
	GeoIP *geoip.Settings `toml:"geoip"`

	compiled []*rule
	home     number.Home
}

// Rule is one [[rule]] table. Its actions are in the order in which they run.
type Rule struct {
	Name   string   `toml:"name"`
	On     Event    `toml:"on"`
	Trunks []string `toml:"trunks"`
	When   string   `toml:"when"`

	Lookup        *Lookup           `toml:"lookup"`
	SetAttributes map[string]string `toml:"set_attributes"`

	Number     string `toml:"number"`
	UseTrunk   string `toml:"use_trunk"`
	RequestURI string `toml:"request_uri"`

	From     string  `toml:"from"`
	FromUser string  `toml:"from_user"`
	FromName *string `toml:"from_name"`
	To       string  `toml:"to"`
	ToUser   string  `toml:"to_user"`
	ToName   *string `toml:"to_name"`

	RemoveCodecs []string `toml:"remove_codecs"`
	KeepCodecs   []string `toml:"keep_codecs"`
	PreferCodecs []string `toml:"prefer_codecs"`

	RelaySet string `toml:"rtpengine_set"`

	RemoveHeaders []string          `toml:"remove_headers"`
	SetHeaders    map[string]string `toml:"set_headers"`
	AddHeaders    map[string]string `toml:"add_headers"`

	Log      string   `toml:"log"`
	LogLevel string   `toml:"log_level"`
	Message  *Message `toml:"message"`
	Webhook  *Webhook `toml:"webhook"`

	Reply     string `toml:"reply"`
	Drop      bool   `toml:"drop"`
	NextTrunk bool   `toml:"next_trunk"`
	Stop      bool   `toml:"stop"`
}

// Lookup is a rule's lookup, and what follows when it finds nothing or fails.
type Lookup struct {
	lookup.Settings
	Defaults  map[string]string `toml:"defaults"`
	OnFailure string            `toml:"on_failure"`
}

// Message is a SIP MESSAGE that a rule sends.
type Message struct {
	To           string      `toml:"to"`
	From         string      `toml:"from"`
	Body         string      `toml:"body"`
	Trunk        string      `toml:"trunk"`
	PBX          string      `toml:"pbx"`
	Username     string      `toml:"username"`
	Password     conf.Secret `toml:"password"`
	PasswordFile string      `toml:"password_file"`
}

// Webhook is a JSON object that a rule posts.
type Webhook struct {
	web.Settings
	Fields map[string]string `toml:"fields"`
}

// AsksDatabase reports whether any rule has a lookup in SQL.
func (s *Settings) AsksDatabase() bool {
	return slices.ContainsFunc(s.Rules, func(r Rule) bool { return r.Lookup != nil && r.Lookup.URL == "" })
}

// Surroundings is what the rest of the file holds.
type Surroundings struct {
	HasTrunk    func(name string) bool
	HasPBX      func(name string) bool
	HasDatabase bool
	Home        number.Home
}

// CheckCountry reports a condition or a template that reads numbers as E.164 without a country.
func CheckCountry(at conf.Checker, text string, home number.Home) {
	if !home.IsSet() && variable.NeedsCountry(text) {
		at.Errorf(`$called and $calling need a country; add one to [edge], such as country = "US"`)
	}
}

// Validate compiles the rules, and reports their mistakes.
func (s *Settings) Validate(c conf.Checker, around Surroundings) {
	if s.GeoIP != nil {
		s.GeoIP.Validate(c.Key("geoip"))
	}

	s.compiled, s.home = nil, around.Home
	names := map[string]bool{}
	for i := range s.Rules {
		at := c.Key("rule").Index(i)
		ruleCompiler := compiler{at: at, table: &s.Rules[i], around: around, hasPlaces: s.GeoIP != nil}
		compiled := ruleCompiler.compile(i)

		if names[compiled.name] {
			at.Key("name").Errorf("an earlier rule is named %q too; give each its own name", compiled.name)
		}
		names[compiled.name] = true
		s.compiled = append(s.compiled, compiled)
	}
}
