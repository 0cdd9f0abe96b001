package recording

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"pbxmate/esl"
)

// Request asks to mask or unmask a call.
type Request struct {
	esl.Target
	By string `json:"by,omitempty"` // who asks, for the log
}

// Result is what a request has done.
type Result struct {
	Masked     bool     `json:"masked"`
	Calls      []string `json:"calls"` // the UUID of one leg of each
	Recordings int      `json:"recordings"`
}

// WriteText prints the result for a person.
func (r Result) WriteText(w io.Writer) {
	outcome := "Unmasked"
	if r.Masked {
		outcome = "Masked"
	}
	fmt.Fprintf(w, "%s %d recording(s) of %s.\n", outcome, r.Recordings, strings.Join(r.Calls, ", "))
}

// Mask masks a call. Of an extension's calls it masks those that it is talking on.
func (f *Feature) Mask(request Request) (Result, error) {
	legs, err := f.fs.Find(request.Target)
	if err != nil {
		return Result{}, err
	}
	return apply(Result{Masked: true}, esl.Talking(legs), request, f.mask)
}

// Unmask unmasks a call. Of an extension's calls it prefers the masked ones.
func (f *Feature) Unmask(request Request) (Result, error) {
	legs, err := f.fs.Find(request.Target)
	if err != nil {
		return Result{}, err
	}
	if masked := slices.DeleteFunc(slices.Clone(legs), func(leg *esl.Leg) bool { return !f.Masked(leg) }); len(masked) > 0 {
		legs = masked
	}
	return apply(Result{}, esl.Talking(legs), request, f.unmask)
}

// apply goes on after a failure, so that one call cannot leave another unmasked.
func apply(result Result, legs []*esl.Leg, request Request, change func(*esl.Leg, string) (int, error)) (_ Result, failure error) {
	for _, leg := range legs {
		recordings, err := change(leg, strings.TrimSuffix("api:"+request.By, ":"))
		if err != nil {
			failure = err
		}
		result.Calls, result.Recordings = append(result.Calls, leg.UUID), result.Recordings+recordings
	}
	return result, failure
}

// Masked reports whether a leg's call is masked.
func (f *Feature) Masked(leg *esl.Leg) bool { return f.maskOf(f.fs.Call(leg)) != nil }

// Paths lists a leg's recordings.
func (f *Feature) Paths(leg *esl.Leg) (paths []string) {
	for _, file := range f.state(leg).files {
		paths = append(paths, file.Path)
	}
	return paths
}
