package agent

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/events/webhook"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/counters"
	"pbxmate/internal/fault"
	"pbxmate/internal/tenant"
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

	Config       *ConfigStatus    `json:"config,omitempty"`
	Records      *RecordsStatus   `json:"call_records,omitempty"`
	Webhooks     webhook.Statuses `json:"webhooks,omitempty"`
	LogLinesLost uint64           `json:"log_lines_lost,omitempty"`
}

// RecordsStatus says whether the call records reach their file.
type RecordsStatus struct {
	Lost  uint64 `json:"lost"`            // since the start
	Error string `json:"error,omitempty"` // of the last write
}

func (a *Daemon) addStatusRoutes() {
	a.api.Handle("GET /v1/status", api.PerTenant(api.Read), api.Query(func(r *http.Request) (Status, error) {
		return a.statusOf(api.GrantOf(r).Domains), nil
	}))
}

// Status describes every running part.
func (a *Daemon) Status() Status { return a.statusOf(nil) }

func (a *Daemon) statusOf(domains tenant.Domains) Status {
	s := a.statusWithoutEdge(domains)
	if a.edge != nil {
		s.Edge = a.edge.StatusOf(domains)
	}
	return s
}

// statusWithoutEdge is cheap however many calls and trunks there are.
func (a *Daemon) statusWithoutEdge(domains tenant.Domains) Status {
	if domains.Limited() {
		return a.tenantStatus()
	}

	s := Status{
		Version: Version(), Started: a.started,
		Panics: fault.Counts(), Config: a.configStatus(), LogLinesLost: a.logWriter.Lost(),
		Webhooks: a.events.webhooks.Status(),
	}
	if records := a.observability.history; records != nil {
		s.Records = &RecordsStatus{Lost: records.Lost(), Error: records.Failure()}
	}
	if a.freeswitch != nil {
		s.FreeSWITCH = new(a.freeswitch.Status())
	}
	if a.ha != nil {
		s.HA = new(a.ha.Status())
	}
	return s
}

// tenantStatus names what a client with domains may see, so that a new field is withheld until it is added here.
func (a *Daemon) tenantStatus() Status {
	s := Status{Version: Version(), Started: a.started}
	if a.freeswitch != nil {
		s.FreeSWITCH = new(features.Status)
		s.FreeSWITCH.Connected = a.freeswitch.Status().Connected
	}
	return s
}

// WriteText prints the status for a person.
func (s Status) WriteText(w io.Writer) {
	fmt.Fprintf(w, "pbxmate %s, up %s\n", s.Version, time.Since(s.Started).Round(time.Second))
	if len(s.Panics) > 0 {
		fmt.Fprintf(w, "Internal errors: %s; the log has the details\n", describePanics(s.Panics))
	}
	if s.Config != nil {
		s.Config.WriteText(w)
	}
	if r := s.Records; r != nil && r.Lost > 0 {
		fmt.Fprintf(w, "Call records lost: %d; %s\n", r.Lost, cmp.Or(r.Error, "they are written again"))
	}
	s.Webhooks.WriteText(w)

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
