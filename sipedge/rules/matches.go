package rules

import (
	"fmt"
	"slices"
)

// Match is a rule that matched in a dry run, with what it did besides editing the message.
type Match struct {
	Rule  string   `json:"rule"`
	Notes []string `json:"notes,omitempty"`
	index int
}

// DryRun lists in matches what the rules do, in place of logging it and sending messages and webhooks.
func (c *CallState) DryRun(matches *[]Match) { c.dryRun = matches }

// match finds or adds the rule's entry in a dry run. Requests' rules come first, each kind in the order of the file.
func (c *CallState) match(r *rule) *Match {
	index := r.index
	switch r.on {
	case Reply:
		index += len(c.set.all)
	case Failure:
		index += 2 * len(c.set.all)
	}

	at, found := slices.BinarySearchFunc(*c.dryRun, index, func(m Match, index int) int { return m.index - index })
	if !found {
		*c.dryRun = slices.Insert(*c.dryRun, at, Match{Rule: r.name, index: index})
	}
	return &(*c.dryRun)[at]
}

func (c *CallState) note(r *rule, format string, args ...any) {
	m := c.match(r)
	note := fmt.Sprintf(format, args...)
	if !slices.Contains(m.Notes, note) {
		m.Notes = append(m.Notes, note)
	}
}

// markMatched reports whether this is the rule's first match in the call.
func (c *CallState) markMatched(r *rule) (first bool) {
	if c.matched.Bit(r.index) != 0 {
		return false
	}

	c.matched.SetBit(&c.matched, r.index, 1)
	if c.dryRun != nil {
		c.match(r)
	}
	return true
}
