package dialplan

import (
	"regexp"
	"strings"
)

// Domain gives both legs of every call the variable pbxmate_domain, which InDomains reads.
func Domain() Extension {
	return New("pbxmate_domain", Prepare,
		Always(VersionMark),
		When("${domain_name} ${pbxmate_domain} ${dialed_domain} ${domain}", `([\w.-]+)`, Now("export", "pbxmate_domain=$1")))
}

// InDomains holds in these domains, or in all when there are none.
func InDomains(domains []string, actions ...Action) Condition {
	if len(domains) == 0 {
		return Always(actions...)
	}
	return When("${pbxmate_domain}", "(?i)"+OneOf(domains), actions...)
}

// OneOf is an expression that matches and captures exactly one of these.
func OneOf(choices []string) string {
	quoted := make([]string, len(choices))
	for i, choice := range choices {
		quoted[i] = regexp.QuoteMeta(choice)
	}
	return "^(" + strings.Join(quoted, "|") + ")$"
}

// OnCalledLegs runs a subroutine on each leg that this call goes on to dial, at a hook such as execute_on_answer.
func OnCalledLegs(hook, subroutine string) Action {
	return Do("export", "nolocal:"+hook+"_pbxmate=execute_extension "+subroutine+" XML ${context}")
}
