package rules

import (
	"fmt"
	"strconv"
	"strings"

	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/sip"
)

// relaySetEdits chooses the set of rtpengines. An empty value leaves the choice as it was.
func (c *compiler) relaySetEdits(r *rule) []edit {
	text, at := c.table.RelaySet, c.at.Key("rtpengine_set")
	if text == "" {
		return nil
	}

	if _, err := parseRelaySet(text); err != nil && !strings.Contains(text, "$") {
		at.Errorf(`%q is not the number of a set; write it like "1"`, text)
	}
	set := c.template(at, text, template.Text)

	return []edit{func(a *BranchState, _ *sip.Message) error {
		value := strings.TrimSpace(set.Render(&a.scope))
		if value == "" {
			return nil
		}

		number, err := parseRelaySet(value)
		if err != nil {
			return fmt.Errorf("rtpengine_set: %q is not the number of a set", value)
		}
		a.RelaySet = &number
		if a.call.dryRun != nil {
			a.call.note(r, "rtpengine set %d", number)
		}
		return nil
	}}
}

func parseRelaySet(text string) (int, error) {
	number, err := strconv.ParseUint(text, 10, 31)
	return int(number), err
}
