package agent

import (
	"fmt"
	"io"
	"time"
)

// Status is the body of GET /v1/status.
type Status struct {
	Version string    `json:"version"`
	Started time.Time `json:"started"`
	EdgeStatus
	FreeSWITCHStatus
	HAStatus
}

// Status describes every running part.
func (a *Agent) Status() Status {
	return Status{Version(), a.started, a.edgeStatus(), a.freeswitchStatus(), a.haStatus()}
}

// WriteText prints the status for a person.
func (s Status) WriteText(w io.Writer) {
	fmt.Fprintf(w, "pbxmate %s, up %s\n", s.Version, time.Since(s.Started).Round(time.Second))
	s.writeHA(w)
	s.writeFreeSWITCH(w)
	s.writeEdge(w)
}
