package rules

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/condition"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/rules/variable"
)

// rule is a compiled Rule.
type rule struct {
	index  int
	name   string
	on     Event
	trunks []string
	when   condition.Condition // nil always holds

	lookup     *ruleLookup
	attributes []namedTemplate
	number     *template.Template
	useTrunk   *template.Template
	routes     bool // it decides the route, so it runs before there is one
	edits      []edit
	headers    int // that the edits may add
	log        notice
	deliveries []notice // once a call
	verdict    Verdict
	stop       bool

	matches, failures atomic.Uint64
}

type namedTemplate struct {
	name string
	*template.Template
}

// compiler compiles one rule.
type compiler struct {
	at        conf.Checker
	table     *Rule // as it is written in the file
	around    Surroundings
	hasPlaces bool
}

func (c *compiler) compile(index int) *rule {
	if c.table.On == "" {
		c.at.Key("on").Errorf(`it is missing; write on = "outbound", "inbound", "reply" or "failure"`)
	}
	conf.OneOf(c.at.Key("on"), &c.table.On, events...)
	if slices.Contains(events, c.table.On) {
		c.checkEvent()
	}
	r := &rule{index: index, name: cmp.Or(c.table.Name, fmt.Sprintf("rule[%d]", index+1)), on: c.table.On, trunks: c.table.Trunks, stop: c.table.Stop}
	if c.table.Trunks != nil && len(c.table.Trunks) == 0 {
		c.at.Key("trunks").Errorf("the list is empty; name trunks, or remove the key for all of them")
	}
	for i, name := range c.table.Trunks {
		c.checkTrunk(c.at.Key("trunks").Index(i), name)
	}
	if c.table.When != "" {
		var err error
		if r.when, err = condition.Compile(c.table.When); err != nil {
			c.at.Key("when").Errorf("%v", err)
		}
		c.checkPlaces(c.at.Key("when"), c.table.When)
	}
	r.lookup = c.lookup()
	r.attributes = c.attributes(c.at.Key("set_attributes"), c.table.SetAttributes)
	c.routing(r)
	r.edits = slices.Concat(c.addressEdits(), c.codecEdits(), c.headerEdits())
	r.headers = len(c.table.SetHeaders) + len(c.table.AddHeaders)
	r.log, r.deliveries = c.log(), c.deliveries()
	r.verdict = c.verdict()
	return r
}

// checkEvent refuses the actions that make no sense when the rule runs.
func (c *compiler) checkEvent() {
	onRequests := []Event{Outbound, Inbound}
	for _, action := range []struct {
		key    string
		isSet  bool
		events []Event
	}{
		{"lookup", c.table.Lookup != nil, onRequests},
		{"number", c.table.Number != "", onRequests},
		{"request_uri", c.table.RequestURI != "", onRequests},
		{"from", c.table.From != "", onRequests},
		{"from_user", c.table.FromUser != "", onRequests},
		{"from_name", c.table.FromName != nil, onRequests},
		{"to", c.table.To != "", onRequests},
		{"to_user", c.table.ToUser != "", onRequests},
		{"to_name", c.table.ToName != nil, onRequests},
		{"remove_codecs", c.table.RemoveCodecs != nil, onRequests},
		{"keep_codecs", c.table.KeepCodecs != nil, onRequests},
		{"prefer_codecs", c.table.PreferCodecs != nil, onRequests},
		{"use_trunk", c.table.UseTrunk != "", []Event{Outbound}},
		{"next_trunk", c.table.NextTrunk, []Event{Outbound, Failure}},
		{"reply", c.table.Reply != "", []Event{Outbound, Inbound, Failure}},
		{"drop", c.table.Drop, []Event{Outbound, Inbound, Reply}},
	} {
		if action.isSet && !slices.Contains(action.events, c.table.On) {
			c.at.Key(action.key).Errorf("a rule on %q cannot do this; use it in a rule on one of %q", c.table.On, action.events)
		}
	}
}

func (c *compiler) checkTrunk(at conf.Checker, name string) {
	if !c.around.HasTrunk(name) {
		at.Errorf("no trunk is named %q; use the name of a [[trunk]]", name)
	}
}

var placeVariable = regexp.MustCompile(`\$\(?geoip\(`)

func (c *compiler) checkPlaces(at conf.Checker, text string) {
	if !c.hasPlaces && placeVariable.MatchString(text) {
		at.Errorf("$geoip would always be empty; add [geoip] with its file")
	}
}

// template is nil for bad text.
func (c *compiler) template(at conf.Checker, text string, parse func(string) (*template.Template, error)) *template.Template {
	c.checkPlaces(at, text)
	t, err := parse(text)
	if err != nil {
		at.Errorf("%v", err)
	}
	return t
}

// templates sorts by name, since a TOML table has no order.
func (c *compiler) templates(at conf.Checker, texts map[string]string, parse func(string) (*template.Template, error)) (all []namedTemplate) {
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		all = append(all, namedTemplate{name, c.template(at.Key(name), texts[name], parse)})
	}
	return all
}

func (c *compiler) attributes(at conf.Checker, texts map[string]string) []namedTemplate {
	all := c.templates(at, texts, template.Text)
	for i := range all {
		if name := all[i].name; name == "" || strings.ContainsAny(name, "$() ") {
			at.Key(name).Errorf(`not an attribute's name; write account = "..." for $avp(account)`)
		}
		all[i].name = variable.AttributeName(all[i].name)
	}
	return all
}

func (c *compiler) routing(r *rule) {
	if c.table.Number != "" {
		r.number = c.template(c.at.Key("number"), c.table.Number, template.User)
		if r.number != nil && strings.Contains(r.number.Outline(""), "%40") {
			c.at.Key("number").Errorf("a number has no @; use request_uri for a whole URI")
		}
	}
	if c.table.UseTrunk != "" {
		at := c.at.Key("use_trunk")
		r.useTrunk = c.template(at, c.table.UseTrunk, template.Text)
		if !strings.Contains(c.table.UseTrunk, "$") {
			c.checkTrunk(at, c.table.UseTrunk)
		}
		if c.table.Trunks != nil {
			at.Errorf("no trunk is chosen yet when this runs; remove trunks, or leave a trunk with next_trunk")
		}
	}
	r.routes = r.useTrunk != nil || r.number != nil && (c.table.Trunks == nil || c.table.On == Inbound)
}
