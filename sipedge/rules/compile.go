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
	name  string
	value *template.Template
}

// templateParser is one of package template's parsers, each of which escapes for its own place.
type templateParser func(string) (*template.Template, error)

// compiler compiles one rule.
type compiler struct {
	at        conf.Checker
	table     *Rule // as it is written in the file
	around    Surroundings
	hasPlaces bool
}

func (c *compiler) compile(index int) *rule {
	table := c.table
	c.checkOn()
	c.checkTrunks()

	r := &rule{
		index:   index,
		name:    cmp.Or(table.Name, fmt.Sprintf("rule[%d]", index+1)),
		on:      table.On,
		trunks:  table.Trunks,
		headers: len(table.SetHeaders) + len(table.AddHeaders),
		stop:    table.Stop,
	}
	r.when = c.when()

	// The actions, in the order in which they run.
	r.lookup = c.lookup()
	r.attributes = c.attributes(c.at.Key("set_attributes"), table.SetAttributes)
	c.routing(r)
	r.edits = slices.Concat(c.addressEdits(), c.codecEdits(), c.relaySetEdits(r), c.headerEdits())
	r.log = c.log()
	r.deliveries = c.deliveries()
	r.verdict = c.verdict()
	return r
}

func (c *compiler) checkOn() {
	at := c.at.Key("on")
	if c.table.On == "" {
		at.Errorf(`it is missing; write on = "outbound", "inbound", "reply" or "failure"`)
	}

	conf.OneOf(at, &c.table.On, events...)
	if slices.Contains(events, c.table.On) {
		c.checkEvent()
	}
}

func (c *compiler) checkTrunks() {
	at := c.at.Key("trunks")
	if c.table.Trunks != nil && len(c.table.Trunks) == 0 {
		at.Errorf("the list is empty; name trunks, or remove the key for all of them")
	}
	for i, name := range c.table.Trunks {
		c.checkTrunk(at.Index(i), name)
	}
}

func (c *compiler) when() condition.Condition {
	if c.table.When == "" {
		return nil
	}

	at := c.at.Key("when")
	holds, err := condition.Compile(c.table.When)
	if err != nil {
		at.Errorf("%v", err)
	}
	c.checkPlaces(at, c.table.When)
	return holds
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
		{"rtpengine_set", c.table.RelaySet != "", onRequests},
		{"use_trunk", c.table.UseTrunk != "", []Event{Outbound}},
		{"next_trunk", c.table.NextTrunk, []Event{Outbound, Failure}},
		{"reply", c.table.Reply != "", []Event{Outbound, Inbound, Failure}},
		{"drop", c.table.Drop, []Event{Outbound, Inbound, Reply}},
	} {
		if action.isSet && !slices.Contains(action.events, c.table.On) {
			at := c.at.Key(action.key)
			at.Errorf("a rule on %q cannot do this; use it in a rule on one of %q", c.table.On, action.events)
		}
	}
}

func (c *compiler) checkTrunk(at conf.Checker, name string) {
	if !c.around.HasTrunk(name) {
		at.Errorf("no trunk is named %q; use the name of a [[trunk]]", name)
	}
}

var placeVariable = regexp.MustCompile(`\$\(?geoip\(`)

// checkPlaces reports the variables of geography that the file leaves without a value.
func (c *compiler) checkPlaces(at conf.Checker, text string) {
	CheckCountry(at, text, c.around.Home)
	if !c.hasPlaces && placeVariable.MatchString(text) {
		at.Errorf("$geoip would always be empty; add [geoip] with its file")
	}
}

// template is nil for bad text.
func (c *compiler) template(at conf.Checker, text string, parse templateParser) *template.Template {
	c.checkPlaces(at, text)
	t, err := parse(text)
	if err != nil {
		at.Errorf("%v", err)
	}
	return t
}

// templates sorts by name, since a TOML table has no order.
func (c *compiler) templates(at conf.Checker, texts map[string]string, parse templateParser) (all []namedTemplate) {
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
	table := c.table
	if table.Number != "" {
		at := c.at.Key("number")
		r.number = c.template(at, table.Number, template.User)
		if r.number != nil && strings.Contains(r.number.Outline(""), "%40") {
			at.Errorf("a number has no @; use request_uri for a whole URI")
		}
	}

	if table.UseTrunk != "" {
		at := c.at.Key("use_trunk")
		r.useTrunk = c.template(at, table.UseTrunk, template.Text)
		if !strings.Contains(table.UseTrunk, "$") {
			c.checkTrunk(at, table.UseTrunk)
		}
		if table.Trunks != nil {
			at.Errorf("no trunk is chosen yet when this runs; remove trunks, or leave a trunk with next_trunk")
		}
	}

	// An outbound rule that names trunks can only run once one is chosen.
	runsBeforeRouting := table.Trunks == nil || table.On == Inbound
	r.routes = r.useTrunk != nil || (r.number != nil && runsBeforeRouting)
}
