package dryrun

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// Report is what the rules did to each message.
type Report struct {
	Direction rules.Event `json:"direction"`
	Messages  []Result    `json:"messages"`
}

// Result is what the rules did to one message.
type Result struct {
	Message string        `json:"message"` // a method, or a status and its reason
	Trunk   string        `json:"trunk"`
	Matches []rules.Match `json:"matches"`
	Removed []string      `json:"removed"` // lines
	Added   []string      `json:"added"`
	Outcome string        `json:"outcome"`
}

func newReport(source routing.Source, results []proxy.DryRunResult) Report {
	report := Report{Direction: rules.Outbound}
	if source.PBX == nil {
		report.Direction = rules.Inbound
	}
	for _, step := range results {
		before, after := lines(step.Before), lines(step.After)
		result := Result{
			Message: step.Before.Summary(), Matches: append([]rules.Match{}, step.Matches...),
			Removed: without(before, after), Added: without(after, before), Outcome: outcome(step),
		}
		if source.PBX == nil {
			result.Trunk = source.Trunk.Name
		} else if step.Target.Trunk != nil {
			result.Trunk = step.Target.Trunk.Name
		}
		report.Messages = append(report.Messages, result)
	}
	return report
}

// lines leaves out Content-Length, which only follows the body.
func lines(m *sip.Message) []string {
	isContentLength := func(line string) bool { return strings.HasPrefix(line, "Content-Length:") }
	return slices.DeleteFunc(strings.Split(m.String(), "\r\n"), isContentLength)
}

// without takes from all one line for each equal line in others.
func without(all, others []string) []string {
	unmatched := map[string]int{}
	for _, line := range others {
		unmatched[line]++
	}

	left := []string{}
	for _, line := range all {
		if unmatched[line] > 0 {
			unmatched[line]--
		} else {
			left = append(left, line)
		}
	}
	return left
}

func outcome(step proxy.DryRunResult) string {
	switch v, isRequest := step.Verdict, step.Before.IsRequest(); {
	case v.Drop:
		return "dropped by " + v.Rule
	case isRequest && v.Status != 0:
		return fmt.Sprintf("refused by %s with %d %s", v.Rule, v.Status, v.Reason)
	case v.NextTrunk && isRequest:
		return "refused, because " + v.Rule + " passes over the last trunk"
	case v.NextTrunk:
		return "the next trunk is tried, because of " + v.Rule
	case !isRequest:
		return "goes on as " + step.After.Summary()
	case step.Refusal != nil:
		return "refused with " + step.Refusal.Error()
	default:
		return "sent to " + step.Target.Address.String()
	}
}

// WriteText prints the report for a person.
func (r Report) WriteText(w io.Writer) {
	for i, m := range r.Messages {
		if i > 0 {
			fmt.Fprintln(w)
		}
		for _, line := range m.text(r.Direction) {
			fmt.Fprintln(w, terminal.Printable(line))
		}
	}
}

func (m Result) text(direction rules.Event) []string {
	heading := m.Message + ", " + string(direction)
	if m.Trunk != "" {
		heading += ", trunk " + m.Trunk
	}
	text := []string{heading}

	if len(m.Matches) == 0 {
		text = append(text, "  no rule matched")
	}
	for _, match := range m.Matches {
		text = append(text, "  matched "+match.Rule)
		for _, note := range match.Notes {
			text = append(text, "    "+note)
		}
	}

	for _, line := range m.Removed {
		text = append(text, "- "+line)
	}
	for _, line := range m.Added {
		text = append(text, "+ "+line)
	}
	return append(text, "=> "+m.Outcome)
}
