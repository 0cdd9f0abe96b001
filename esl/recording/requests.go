package recording

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

// Request asks to mask or unmask a call.
type Request struct {
	esl.Target
	By string `json:"by,omitempty"` // who asks, for the log
}

func (r Request) requester() requester {
	_, domain, _ := strings.Cut(r.Extension, "@")
	return requester{name: strings.TrimSuffix("api:"+r.By, ":"), domain: domain}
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
	return f.apply(Result{Masked: true}, esl.Talking(legs), request, f.mask)
}

// Draining is an unmask that has begun.
type Draining struct {
	Wait    time.Duration // until it can be finished
	feature *Feature
	request Request
	asked   time.Time
	legs    []string
}

// Drain begins to unmask a call. Of an extension's calls it prefers the masked ones.
func (f *Feature) Drain(request Request) (Draining, error) {
	legs, err := f.fs.Find(request.Target)
	if err != nil {
		return Draining{}, err
	}

	maskedLegs := slices.DeleteFunc(slices.Clone(legs), func(leg *esl.Leg) bool { return f.maskOf(f.fs.Call(leg)) == nil })
	if len(maskedLegs) > 0 {
		legs = maskedLegs
	}

	begun := Draining{feature: f, request: request, asked: time.Now()}
	for _, leg := range esl.Talking(legs) {
		if err := f.withdraw(leg, request.requester()); err != nil {
			return Draining{}, err
		}
		wait := f.drain(f.audience(leg))
		begun.Wait = max(begun.Wait, wait)
		begun.legs = append(begun.legs, leg.UUID)
	}
	return begun, nil
}

// Unmask finishes what Drain began.
func (f *Feature) Unmask(begun Draining) (Result, error) {
	// A feature that was made anew after a panic may have paused the recordings again before they had drained.
	if begun.feature != f && begun.feature.fs == f.fs {
		return Result{}, esl.Restarting("recording")
	}

	legs := f.fs.Select(func(leg *esl.Leg) bool { return slices.Contains(begun.legs, leg.UUID) })
	if len(legs) == 0 {
		return Result{}, esl.NotFound.Errorf("the call has ended")
	}
	return f.apply(Result{}, legs, begun.request, func(leg *esl.Leg, by requester) (int, error) {
		return f.unmask(leg, by.name, begun.asked)
	})
}

// change masks or unmasks a leg's call, and returns the number of its recordings.
type change func(leg *esl.Leg, by requester) (int, error)

// apply goes on after a failure, so that one call cannot leave another unmasked.
func (f *Feature) apply(result Result, legs []*esl.Leg, request Request, change change) (_ Result, failure error) {
	var done []*esl.Leg
	for _, leg := range legs {
		result.Calls = append(result.Calls, leg.UUID)
		if slices.Contains(done, leg) {
			continue
		}

		recordings, err := change(leg, request.requester())
		if err != nil {
			failure = err
		} else {
			done = append(done, f.audience(leg)...)
		}
		result.Recordings += recordings
	}
	return result, failure
}

// Masked reports whether a leg's call is masked, in every recording that can hear it.
func (f *Feature) Masked(leg *esl.Leg) bool {
	if f.maskOf(f.fs.Call(leg)) == nil {
		return false
	}
	return !slices.ContainsFunc(f.audience(leg), func(each *esl.Leg) bool { return f.state(each).exposed })
}

// Paths lists a leg's recordings.
func (f *Feature) Paths(leg *esl.Leg) (paths []string) {
	for _, file := range f.state(leg).files {
		paths = append(paths, file.Path)
	}
	return paths
}
