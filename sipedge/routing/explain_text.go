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
	type lane struct{ stage, lane int }
	depth, lengths := map[lane]int{}, map[int]int{}
	for _, earlier := range e.Steps[:index+1] {
		depth[lane{earlier.ParallelFork, earlier.SerialFork}]++
		lengths[earlier.ParallelFork] = max(lengths[earlier.ParallelFork], depth[lane{earlier.ParallelFork, earlier.SerialFork}])
	}
	turn := depth[lane{step.ParallelFork, step.SerialFork}]
	for stage := range step.ParallelFork {
		turn += lengths[stage]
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
