package dialplan

import (
	"regexp"
	"slices"
)

// Taken lists those of the numbers for which the conditions hold whatever else is true of the call.
// The numbers are taken to be no user's.
func Taken(conditions []Condition, numbers []string) []string {
	var atBreak, atEnd []string
	for _, c := range conditions {
		onNumber := c.Field == "destination_number" || c.Field == "${destination_number}"
		switch {
		case onNumber && c.Break == "on-true":
			atBreak = append(atBreak, Matching(c.Expression, numbers)...)
		case c.Field == "" || c.Break == "never" || c.Break == "on-true":
		case c.Field == "${user_exists}" && c.Expression == "false": // each outbound route of FusionPBX begins so
		case !onNumber:
			return atBreak
		default:
			numbers = Matching(c.Expression, numbers)
			atEnd = numbers
		}
	}

	taken := slices.Concat(atBreak, atEnd)
	slices.Sort(taken)
	return slices.Compact(taken)
}

// Matching is empty for an expression that only PCRE reads.
func Matching(expression string, texts []string) []string {
	pattern, err := regexp.Compile(expression)
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return !pattern.MatchString(text) })
}
