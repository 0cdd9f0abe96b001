package agent

import (
	"fmt"
	"io"
	"strings"
	"time"

	"pbxmate/agent/api"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/counters"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
)

// Status is the body of GET /v1/status. A part that does not run is nil.
type Status struct {
	Version    string           `json:"version"`
	Started    time.Time        `json:"started"`
	Edge       *sipedge.Status  `json:"edge,omitempty"`
	FreeSWITCH *features.Status `json:"freeswitch,omitempty"`
	HA         *ha.Status       `json:"ha,omitempty"`
	Panics     counters.Counts  `json:"panics,omitempty"` // contained since the start, by part
}

func (a *Daemon) addStatusRoutes() {
	a.api.Handle("GET /v1/status", api.Needs(api.Read), api.Value(a.Status))
}

// Status describes every running part.
func (a *Daemon) Status() Status {
	s := a.statusWithoutEdge()
	if a.edge != nil {
		s.Edge = a.edge.Status()
	}
	return s
}

// statusWithoutEdge is cheap however many calls and trunks there are.
func (a *Daemon) statusWithoutEdge() Status {
	s := Status{Version: Version(), Started: a.started, Panics: fault.Counts()}
	if a.freeswitch != nil {
		s.FreeSWITCH = new(a.freeswitch.Status())
	}
	if a.ha != nil {
		s.HA = new(a.ha.Status())
	}
	return s
}

// WriteText prints the status for a person.
func (s Status) WriteText(w io.Writer) {
	fmt.Fprintf(w, "pbxmate %s, up %s\n", s.Version, time.Since(s.Started).Round(time.Second))
	if len(s.Panics) > 0 {
		fmt.Fprintf(w, "Internal errors: %s; the log has the details\n", describePanics(s.Panics))
	}

	if s.HA != nil {
		fmt.Fprintln(w, "Failover:", s.HA.Summary())
	}
	if s.FreeSWITCH != nil {
		s.FreeSWITCH.WriteText(w)
	}
	if s.Edge != nil {
		s.Edge.WriteText(w)
	}
}

func describePanics(panics counters.Counts) string {
	var counts []string
	for _, part := range fault.Parts {
		if count := panics[string(part)]; count > 0 {
			counts = append(counts, fmt.Sprint(part, " ", count))
		}
	}
	return strings.Join(counts, ", ")
}
