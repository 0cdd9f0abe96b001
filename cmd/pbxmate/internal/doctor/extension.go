package doctor

import (
	"cmp"
	"slices"
	"strings"

	"pbxmate/esl"
	"pbxmate/esl/dialplan"
)

// extension is one <extension> as FreeSWITCH has it.
type extension struct {
	Name       string      `xml:"name,attr"`
	Continue   string      `xml:"continue,attr"`
	Conditions []condition `xml:"condition"`
}

type condition struct {
	Field       string   `xml:"field,attr"`
	Expression  string   `xml:"expression,attr"`
	Break       string   `xml:"break,attr"`
	Actions     []action `xml:"action"`
	AntiActions []action `xml:"anti-action"`
}

type action struct {
	Application string `xml:"application,attr"`
	Data        string `xml:"data,attr"`
	Inline      string `xml:"inline,attr"`
}

// does lets defaults be written out, as FusionPBX's editor may.
func (e extension) does(want dialplan.Extension) bool {
	return esl.IsTrue(e.Continue) == want.Continue && slices.EqualFunc(e.Conditions, want.Conditions, condition.does)
}

func (c condition) does(want dialplan.Condition) bool {
	sameTest := c.Field == want.Field && c.Expression == want.Expression
	sameBreak := cmp.Or(c.Break, "on-false") == cmp.Or(want.Break, "on-false")
	return sameTest && sameBreak && slices.EqualFunc(c.Actions, want.Actions, action.does)
}

func (a action) does(want dialplan.Action) bool {
	return a.Application == want.Application && a.Data == want.Data && esl.IsTrue(a.Inline) == want.Inline
}

func (e extension) isHook() bool { return strings.HasPrefix(e.Name, "pbxmate_") }

// actions are all that it may do.
func (e extension) actions() (all []action) {
	for _, c := range e.Conditions {
		all = slices.Concat(all, c.Actions, c.AntiActions)
	}
	return all
}

// callContext is one dialplan context.
type callContext struct {
	Name        string      `xml:"name,attr"`
	Extensions  []extension `xml:"extension"`
	domains     []string    // whose users call in it
	isFusionPBX bool
}

// isUsedIn takes a context without users, such as a carrier's, to serve every domain.
func (c callContext) isUsedIn(domains esl.Domains) bool {
	return len(c.domains) == 0 || slices.ContainsFunc(c.domains, domains.Cover)
}

func (c callContext) hooked() bool { return slices.ContainsFunc(c.Extensions, extension.isHook) }

// isOld reports whether an earlier version installed the hooks, which then lack this version's mark.
func (c callContext) isOld() bool {
	first := slices.IndexFunc(c.Extensions, func(e extension) bool { return e.Name == dialplan.Domain().Name })
	return first >= 0 && !slices.ContainsFunc(c.Extensions[first].Conditions, func(c condition) bool {
		return slices.ContainsFunc(c.Actions, func(a action) bool { return a.does(dialplan.VersionMark) })
	})
}

// takesOrdinaryCalls reports whether the hunt ends at e for numbers such as users dial, whoever calls.
func takesOrdinaryCalls(e extension) bool {
	return !esl.IsTrue(e.Continue) && len(e.takes("201", "1001", "5550100", "2125550100", "12125550100")) > 0
}

// takesMostLike reports whether e takes number whichever its last two digits are.
func (e extension) takesMostLike(number string) bool {
	stem := number[:max(0, len(number)-2)]
	return len(e.takes(stem+"00", stem+"55", stem+"99")) == 3
}

// takes lists those of the numbers that e matches whatever else is true of the call.
func (e extension) takes(numbers ...string) []string {
	var conditions []dialplan.Condition
	for _, c := range e.Conditions {
		conditions = append(conditions, dialplan.Condition{Field: c.Field, Expression: c.Expression, Break: c.Break})
	}
	return dialplan.Taken(conditions, numbers)
}
