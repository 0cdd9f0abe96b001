// These tests plant faults in real set-ups, and hold `pbxmate doctor` to finding those and no others.

package doctor_test

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
)

const carrierPassword = "carrier-s3cret"

// examination is one run of doctor.
type examination struct {
	doctor.Report
	json string
}

// examine runs doctor after the words of prefix, and checks what holds for every run.
func examine(t *testing.T, prefix []string, configPath string, args ...string) (e examination) {
	t.Helper()
	args = slices.Concat(prefix, []string{rig.Binary(t), "doctor", "--json", "-c", configPath}, args)
	output, err := exec.Command(args[0], args[1:]...).Output()
	rig.Must(t, json.Unmarshal(output, &e.Report))
	e.json = string(output)
	if (err != nil) != (len(e.at(doctor.Fault)) > 0) {
		t.Errorf("it exited with %v:\n%s", err, e)
	}
	if strings.Contains(e.json, "s3cret") || strings.Contains(e.json, freeswitch.Password) {
		t.Errorf("it printed a secret:\n%s", e.json)
	}
	if slices.ContainsFunc(e.Findings, func(f doctor.Finding) bool { return f.Level == doctor.Fault && f.Fix == "" }) {
		t.Errorf("a fault has no fix:\n%s", e)
	}
	return e
}

func (e examination) String() string {
	var text strings.Builder
	e.WriteText(&text)
	return text.String()
}

// at lists the findings of one level, as "check subject".
func (e examination) at(level doctor.Level) (found []string) {
	for _, f := range e.Findings {
		if f.Level == level {
			found = append(found, strings.TrimSpace(f.Check+" "+f.Subject))
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// wantFaults requires exactly these.
func (e examination) wantFaults(t *testing.T, want ...string) examination {
	t.Helper()
	slices.Sort(want)
	if !slices.Equal(e.at(doctor.Fault), want) {
		t.Errorf("got the faults %q, want %q:\n%s", e.at(doctor.Fault), want, e)
	}
	return e
}

// want requires at least these.
func (e examination) want(t *testing.T, level doctor.Level, want ...string) examination {
	t.Helper()
	for _, finding := range want {
		if !slices.Contains(e.at(level), finding) {
			t.Errorf("want %s for %q:\n%s", level, finding, e)
		}
	}
	return e
}

func (e examination) says(t *testing.T, text string) {
	t.Helper()
	if !strings.Contains(e.String(), text) {
		t.Errorf("want %q:\n%s", text, e)
	}
}
