package sipedge

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"pbxmate/internal/phonenumber"
	"pbxmate/internal/tenant"
	"pbxmate/sipedge/proxy"
)

// Hangup chooses the calls to end. A call must match every field that is set.
type Hangup struct {
	CallID string `json:"call_id,omitempty"`
	Caller string `json:"caller,omitempty"` // the number in From, or the user that the PBX named
	Trunk  string `json:"trunk,omitempty"`
}

// HangupResult lists calls as they were before.
type HangupResult struct {
	Ended  Calls `json:"ended"`
	Spared Calls `json:"spared"` // emergency calls, which only their Call-ID ends
}

// HangUp ends the chosen calls of these tenants. by is who asked. Its error is a mistake in the request.
func (e *Edge) HangUp(h Hangup, domains tenant.Domains, by string) (HangupResult, error) {
	if h == (Hangup{}) {
		return HangupResult{}, errors.New("say which calls to end: give a Call-ID, a caller or a trunk")
	}

	result := HangupResult{Spared: Calls{}}
	result.Ended = e.proxy.HangUp(func(call *proxy.CallRecord) bool {
		chosen := domains.Cover(call.Tenant) && h.matches(call)
		if chosen && call.Emergency && h.CallID == "" {
			result.Spared = append(result.Spared, *call)
			return false
		}
		return chosen
	}, "asked by "+by)
	return result, nil
}

func (h Hangup) matches(call *proxy.CallRecord) bool {
	user, _, _ := strings.Cut(call.User, "@")
	isCaller := h.Caller == "" || phonenumber.Dialled(h.Caller) == phonenumber.Dialled(call.From) ||
		strings.EqualFold(h.Caller, call.User) || strings.EqualFold(h.Caller, user)
	return isCaller && (h.CallID == "" || h.CallID == call.CallID) && (h.Trunk == "" || h.Trunk == call.Trunk)
}

// WriteText prints the calls for a person.
func (r HangupResult) WriteText(w io.Writer) {
	fmt.Fprintf(w, "Calls ended: %d\n", len(r.Ended))
	r.Ended.WriteText(w)

	if len(r.Spared) > 0 {
		fmt.Fprintf(w, "\nEmergency calls left up, which only their Call-ID ends: %d\n", len(r.Spared))
		r.Spared.WriteText(w)
	}
}
