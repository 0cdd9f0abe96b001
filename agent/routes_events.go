package agent

import (
	"cmp"
	"net/http"
	"strings"

	"pbxmate/agent/api"
	"pbxmate/agent/events"
)

func (a *Daemon) addEventRoutes() {
	a.api.Handle("GET /v1/events", api.PerTenant(api.Events), http.HandlerFunc(a.streamEvents))
}

func (a *Daemon) streamEvents(w http.ResponseWriter, r *http.Request) {
	// Streams stay open, and must leave room for a request to mask a recording.
	if most := max(1, a.config.API.MaxRequests/2); a.events.bus.Streams() >= most {
		api.WriteError(w, api.Errorf(http.StatusTooManyRequests, "%d streams are open, which is half of api.max_requests", most))
		return
	}

	filter, filterErr := eventFilter(r)
	lastSeen, idErr := lastEventID(r)
	if err := cmp.Or(filterErr, idErr); err != nil {
		api.WriteError(w, withStatus(http.StatusBadRequest, err))
		return
	}
	a.events.bus.Stream(r.Context(), w, filter, lastSeen)
}

func eventFilter(r *http.Request) (events.Filter, error) {
	filter := events.Filter{Domains: api.GrantOf(r).Domains}
	list := strings.Join(r.URL.Query()["events"], ",")
	for text := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' || r == ' ' }) {
		pattern := events.Pattern(text)
		if err := pattern.Check(); err != nil {
			return filter, err
		}
		filter.Types = append(filter.Types, pattern)
	}
	return filter, nil
}

// lastEventID is nil for a client that does not resume. "0" asks for all that are kept.
func lastEventID(r *http.Request) (*events.ID, error) {
	text := cmp.Or(r.Header.Get("Last-Event-ID"), r.URL.Query().Get("after"))
	if text == "" {
		return nil, nil
	}

	id := new(events.ID)
	if text == "0" {
		return id, nil
	}
	return id, id.UnmarshalText([]byte(text))
}
