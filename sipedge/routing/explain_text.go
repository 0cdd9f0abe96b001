package routing

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/trunk"
)

// WriteText prints the explanation for a person.
func (e Explanation) WriteText(w io.Writer) {
	fmt.Fprintf(w, "%q, %s: %s\n", e.Number, e.Direction, e.grounds())
	table := terminal.Table{{}, {"TRY", "PEER", "REQUEST URI", "SERVERS", "NOTE"}}
	steps := slices.Concat(e.Steps, e.Skipped)
	for i, step := range steps {
		servers := cmp.Or(strings.Join(step.Servers, " "), step.Address, "-")
		table.Add(e.turn(i, step), step.Trunk+step.PBX, cmp.Or(step.URI, "-"), servers, cmp.Or(step.Note, "-"))
	}
	if len(steps) > 0 {
		table.Write(w)
	}
}

func (e Explanation) grounds() string {
	text := map[Basis]string{
		"":        "nothing takes it",
		ByRoute:   fmt.Sprintf("the route with prefix %q", e.Prefix),
		ByCaller:  "the caller's own trunk",
		ByName:    "the trunk that was named",
		ByDefault: "no route applies, so the default",
	}[e.Basis]
	if e.Strategy == trunk.ByWeight {
		text += ", by weight (one draw)"
	}
	if e.Emergency {
		text += ", as an emergency call"
	}
	return text
}

// turn numbers the steps. Those that start together share a number.
func (e Explanation) turn(index int, step Step) string {
	if step.ParallelFork == 0 {
		return "skip"
	}

	type fork struct{ parallel, serial int }
	depth := map[fork]int{}  // the steps so far in each serial fork
	longest := map[int]int{} // the most of those in each parallel fork
	for _, earlier := range e.Steps[:index+1] {
		in := fork{earlier.ParallelFork, earlier.SerialFork}
		depth[in]++
		longest[in.parallel] = max(longest[in.parallel], depth[in])
	}

	turn := depth[fork{step.ParallelFork, step.SerialFork}]
	for parallel := range step.ParallelFork {
		turn += longest[parallel]
	}
	return fmt.Sprint(turn)
}

// Err is set when the call would be refused.
func (e Explanation) Err() error {
	if e.Refusal == "" {
		return nil
	}
	return errors.New("the call would be refused: " + e.Refusal)
}
