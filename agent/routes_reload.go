package agent

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"pbxmate/agent/api"
	"pbxmate/internal/terminal"
)

// Reloaded is what came of a reload that was not refused.
type Reloaded struct {
	File        string   `json:"file"`
	NeedRestart []string `json:"need_restart,omitempty"` // the changed keys that a reload cannot apply
	Warnings    []string `json:"warnings,omitempty"`
}

// WriteText prints the outcome for a person.
func (r Reloaded) WriteText(w io.Writer) {
	for _, warning := range r.Warnings {
		fmt.Fprintln(w, "warning:", terminal.Printable(warning))
	}
	fmt.Fprintf(w, "The daemon has reloaded %s.\n", terminal.Printable(r.File))
	if len(r.NeedRestart) > 0 {
		fmt.Fprintln(w, "These changes take effect only after a restart:", strings.Join(r.NeedRestart, ", "))
	}
}

func (a *Daemon) addReloadRoute() {
	a.api.Handle("POST /v1/reload", api.Needs(api.Admin), api.Command(func(*http.Request, struct{}) (Reloaded, error) {
		reloaded, err := a.Reload(a.config.path)
		return reloaded, withStatus(http.StatusUnprocessableEntity, err)
	}))
}
