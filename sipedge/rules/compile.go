package rules

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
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
	conf.Checker
	*Rule
	around    Surroundings
	hasPlaces bool
}

func (c *compiler) compile(index int) *rule {
	if c.On == "" {
		c.Key("on").Errorf(`it is missing; write on = "outbound", "inbound", "reply" or "failure"`)
	}
	conf.OneOf(c.Key("on"), &c.On, events...)
	if slices.Contains(events, c.On) {
		c.checkEvent()
	}
	r := &rule{index: index, name: cmp.Or(c.Name, fmt.Sprintf("rule[%d]", index+1)), on: c.On, trunks: c.Trunks, stop: c.Stop}
	if c.Trunks != nil && len(c.Trunks) == 0 {
		c.Key("trunks").Errorf("the list is empty; name trunks, or remove the key for all of them")
	}
	for i, name := range c.Trunks {
		c.checkTrunk(c.Key("trunks").Index(i), name)
	}
	if c.When != "" {
		var err error
		if r.when, err = condition.Compile(c.When); err != nil {
			c.Key("when").Errorf("%v", err)
		}
		c.checkPlaces(c.Key("when"), c.When)
	}
	r.lookup = c.lookup()
	r.attributes = c.attributes(c.Key("set_attributes"), c.SetAttributes)
	c.routing(r)
	r.edits = slices.Concat(c.addressEdits(), c.codecEdits(), c.headerEdits())
	r.headers = len(c.SetHeaders) + len(c.AddHeaders)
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
		{"lookup", c.Lookup != nil, onRequests},
		{"number", c.Number != "", onRequests},
		{"request_uri", c.RequestURI != "", onRequests},
		{"from", c.From != "", onRequests},
		{"from_user", c.FromUser != "", onRequests},
		{"from_name", c.FromName != nil, onRequests},
		{"to", c.To != "", onRequests},
		{"to_user", c.ToUser != "", onRequests},
		{"to_name", c.ToName != nil, onRequests},
		{"remove_codecs", c.RemoveCodecs != nil, onRequests},
		{"keep_codecs", c.KeepCodecs != nil, onRequests},
		{"prefer_codecs", c.PreferCodecs != nil, onRequests},
		{"use_trunk", c.UseTrunk != "", []Event{Outbound}},
		{"next_trunk", c.NextTrunk, []Event{Outbound, Failure}},
		{"reply", c.Reply != "", []Event{Outbound, Inbound, Failure}},
		{"drop", c.Drop, []Event{Outbound, Inbound, Reply}},
	} {
		if action.isSet && !slices.Contains(action.events, c.On) {
			c.Key(action.key).Errorf("a rule on %q cannot do this; use it in a rule on one of %q", c.On, action.events)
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
	if c.Number != "" {
		r.number = c.template(c.Key("number"), c.Number, template.User)
		if r.number != nil && strings.Contains(r.number.Outline(""), "%40") {
			c.Key("number").Errorf("a number has no @; use request_uri for a whole URI")
		}
	}
	if c.UseTrunk != "" {
		at := c.Key("use_trunk")
		r.useTrunk = c.template(at, c.UseTrunk, template.Text)
		if !strings.Contains(c.UseTrunk, "$") {
			c.checkTrunk(at, c.UseTrunk)
		}
		if c.Trunks != nil {
			at.Errorf("no trunk is chosen yet when this runs; remove trunks, or leave a trunk with next_trunk")
		}
	}
	r.routes = r.useTrunk != nil || r.number != nil && (c.Trunks == nil || c.On == Inbound)
}

func (c *compiler) verdict() (v Verdict) {
	if c.Reply != "" {
		v = c.refusal(c.Key("reply"), c.Reply)
	}
	v.Drop, v.NextTrunk = c.Drop, c.NextTrunk
	if c.Drop && (c.Reply != "" || c.NextTrunk) {
		c.Key("drop").Errorf("a dropped call gets no reply and no other trunk; keep one action")
	}
	return v
}

var statusLine = regexp.MustCompile(`^([3-6]\d\d) +([^\x00-\x1f\x7f]+)$`)

func (c *compiler) refusal(at conf.Checker, text string) Verdict {
	parts := statusLine.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		at.Errorf(`%q is not a reply; write a code from 400 to 699 and a reason, like "403 Not Allowed"`, text)
		return Verdict{}
	}
	status, _ := strconv.Atoi(parts[1])
	if status < 400 || status == 401 || status == 407 {
		at.Errorf("%d needs a header that the edge owns; use another code from 400 to 699", status)
	}
	return Verdict{Status: status, reason: c.template(at, parts[2], template.Header)}
}
