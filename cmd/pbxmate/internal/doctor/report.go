package doctor

import (
	"fmt"
	"io"
	"slices"

	"pbxmate/internal/terminal"
)

// Level is how bad a finding is.
type Level string

// The levels. Only a fault fails the command.
const (
	OK        Level = "ok"
	Unchecked Level = "unchecked"
	Warning   Level = "warning"
	Fault     Level = "fault"
)

// Finding is the outcome of one check on one subject.
type Finding struct {
	Level   Level  `json:"level"`
	Check   string `json:"check"`
	Subject string `json:"subject,omitempty"`
	Detail  string `json:"detail"`
	Fix     string `json:"fix,omitempty"`
}

const reportVersion = 1

// Report is all that was found. The other node of a pair reads its JSON.
type Report struct {
	Version  int       `json:"version"`
	Findings []Finding `json:"findings"`
	Node     *Node     `json:"node,omitempty"`
}

// reporter adds the findings of one check on one subject to a report.
type reporter struct {
	report         *Report
	check, subject string
}

func (r *Report) on(check, subject string) reporter { return reporter{r, check, subject} }

func (t reporter) add(level Level, detail, fix string) {
	t.report.Findings = append(t.report.Findings, Finding{level, t.check, t.subject, detail, fix})
}

func (t reporter) ok(detail string)             { t.add(OK, detail, "") }
func (t reporter) unchecked(detail, fix string) { t.add(Unchecked, detail, fix) }
func (t reporter) warn(detail, fix string)      { t.add(Warning, detail, fix) }
func (t reporter) fault(detail, fix string)     { t.add(Fault, detail, fix) }

func (r Report) count(level Level) (count int) {
	for _, f := range r.Findings {
		if f.Level == level {
			count++
		}
	}
	return count
}

// Err is nil when there is no fault.
func (r Report) Err() error {
	if faults := r.count(Fault); faults > 0 {
		return fmt.Errorf("faults found: %d", faults)
	}
	return nil
}

// WriteText prints the faults last, where a terminal leaves them in sight,
// and only the first few of each check that passed.
func (r Report) WriteText(w io.Writer) {
	const shownPerCheck = 10
	for _, level := range []Level{OK, Unchecked, Warning, Fault} {
		shown, hidden := map[string]int{}, 0
		for _, f := range slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool { return f.Level != level }) {
			shown[f.Check]++
			if f.Level != Fault && shown[f.Check] > shownPerCheck {
				hidden++
				continue
			}
			if f.Subject != "" {
				f.Check += " (" + f.Subject + ")"
			}
			fmt.Fprintf(w, "%-9s  %s\n", level, terminal.Printable(f.Check+": "+f.Detail))
			if f.Fix != "" {
				fmt.Fprintf(w, "%9s  fix: %s\n", "", terminal.Printable(f.Fix))
			}
		}
		if hidden > 0 {
			fmt.Fprintf(w, "%-9s  and %d more, which --json lists\n", level, hidden)
		}
	}
	if r.Err() == nil {
		fmt.Fprintf(w, "No faults. Warnings: %d, unchecked: %d.\n", r.count(Warning), r.count(Unchecked))
	}
}
