package rules

import (
	"regexp"
	"strconv"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/sip"
)

// Verdict is what a rule decided. The zero one lets the message pass.
type Verdict struct {
	Rule      string
	Status    int
	Reason    string
	Drop      bool
	NextTrunk bool

	reason *template.Template
}

// Decides reports whether the message does not simply pass.
func (v *Verdict) Decides() bool { return v.Status != 0 || v.Drop || v.NextTrunk }

// reportOverruled says that a rule's verdict was ignored, because the call is an emergency.
func (c *CallState) reportOverruled(r *rule) {
	if c.dryRun != nil {
		c.note(r, "may not refuse an emergency call")
		return
	}
	c.set.services.Log.Warn("a rule may not refuse an emergency call", "rule", r.name, "call_id", c.id())
}

func (a *BranchState) decide(r *rule, v Verdict) Verdict {
	v.Rule, v.Reason = r.name, v.reason.Render(&a.scope)
	return v
}

func (c *compiler) verdict() (v Verdict) {
	if c.table.Reply != "" {
		v = c.refusal(c.at.Key("reply"), c.table.Reply)
	}
	v.Drop, v.NextTrunk = c.table.Drop, c.table.NextTrunk
	if c.table.Drop && (c.table.Reply != "" || c.table.NextTrunk) {
		c.at.Key("drop").Errorf("a dropped call gets no reply and no other trunk; keep one action")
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
	isChallenge := status == sip.StatusUnauthorized || status == sip.StatusProxyAuthenticationRequired
	if isChallenge || sip.ClassOf(status) == sip.Redirection {
		at.Errorf("%d needs a header that the edge owns; use another code from 400 to 699", status)
	}
	return Verdict{Status: status, reason: c.template(at, parts[2], template.Header)}
}
