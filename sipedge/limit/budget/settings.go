package budget

import (
	"cmp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/condition"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/rules/variable"
)

// Action is what follows when a budget is used up.
type Action string

// The actions.
const (
	Warn   Action = "warn"   // the call passes
	Refuse Action = "refuse" // new calls are refused while the budget is used up
	Lock   Action = "lock"   // its calls are ended, and new ones are refused until it is cleared
)

// Limit is one of a budget's limits, by its key.
type Limit string

// The limits.
const (
	MaxCalls    Limit = "max_calls"
	MaxAttempts Limit = "max_attempts"
	MaxMinutes  Limit = "max_minutes"
)

// Budget is one [[budget]] table. It is never changed once it is validated.
type Budget struct {
	Name        string        `toml:"name"`
	When        string        `toml:"when"`
	Per         string        `toml:"per"`
	MaxCalls    int           `toml:"max_calls"`
	MaxAttempts int           `toml:"max_attempts"`
	MaxMinutes  float64       `toml:"max_minutes"`
	Period      conf.Duration `toml:"period"`
	Action      Action        `toml:"action"`
	MaxEntries  int           `toml:"max_entries"`

	when condition.Condition // nil always holds
	per  *template.Template
}

// isName knows that a name goes into a reason phrase and a metric's label as it is.
func isName(name string) bool {
	isOther := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(" ._-", r)
	}
	return utf8.RuneCountInString(name) <= 64 && !strings.ContainsFunc(name, isOther) && name == strings.TrimLeft(name, " -")
}

// Validate reports bad values and fills in defaults.
// checkVariables reports those in a text that the rest of the file leaves without a value.
func Validate(c conf.Checker, budgets []*Budget, checkVariables func(at conf.Checker, text string)) {
	taken := map[string]bool{}
	for i, b := range budgets {
		at := c.Index(i)
		switch {
		case b.Name == "":
			at.Key("name").Errorf(`it is missing; write a name such as "abroad", which refusals will show`)
		case !isName(b.Name):
			at.Key("name").Errorf("%q cannot name a budget; use up to 64 letters, digits, spaces, dots and dashes", b.Name)
		case taken[b.Name]:
			at.Key("name").Errorf("%q is used twice; give each its own name", b.Name)
		}
		taken[b.Name] = true

		b.compile(at)
		checkVariables(at.Key("when"), b.When)
		checkVariables(at.Key("per"), b.Per)
		b.validateLimits(at)
	}
}

func (b *Budget) compile(c conf.Checker) {
	var err error
	if b.When != "" {
		b.when, err = condition.Compile(b.When)
	}
	if err != nil {
		c.Key("when").Errorf("%v", err)
	}

	b.per, err = template.Text(b.Per)
	switch {
	case err != nil:
		c.Key("per").Errorf("%v", err)
	case b.Per != "" && b.per.Outline("") == b.per.Outline("x"):
		c.Key("per").Warnf(`%q has no variable, so all calls share one count; write "$user" for one count a caller`, b.Per)
	}
}

func (b *Budget) validateLimits(c conf.Checker) {
	const most = 1_000_000_000
	const second, hour = conf.Duration(time.Second), conf.Duration(time.Hour)
	conf.Range(c.Key("max_calls"), &b.MaxCalls, 0, 0, most)
	conf.Range(c.Key("max_attempts"), &b.MaxAttempts, 0, 0, most)
	conf.Range(c.Key("period"), &b.Period, hour, second, 366*24*hour)
	conf.Range(c.Key("max_entries"), &b.MaxEntries, 10_000, 1, 1_000_000)

	if inRange := b.MaxMinutes >= 0 && b.MaxMinutes <= most; !inRange {
		c.Key("max_minutes").Errorf("%v is out of range; give a number of minutes above 0", b.MaxMinutes)
	}
	if b.MaxCalls == 0 && b.MaxAttempts == 0 && b.MaxMinutes == 0 {
		c.Errorf("it limits nothing; set max_calls, max_attempts or max_minutes above 0, or bar the calls with a rule")
	}

	b.Action = cmp.Or(b.Action, Refuse)
	conf.OneOf(c.Key("action"), &b.Action, Warn, Refuse, Lock)
}

// accountOf names the account that a call is charged to, if the budget applies to it.
func (b *Budget) accountOf(call *variable.Scope) (_ ID, applies bool) {
	if b.when != nil && !b.when(call) {
		return ID{}, false
	}
	return ID{Budget: b.Name, Key: boundedKey(b.per.Render(call))}, true
}
