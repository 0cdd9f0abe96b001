package recovery

import (
	"fmt"
	"strings"
)

// Reason is why a call did not come back.
type Reason string

// The reasons.
const (
	Ringing        Reason = "ringing"
	NotStored      Reason = "not_stored"
	NotRecovered   Reason = "not_recovered"
	Refused        Reason = "refused"
	NoResponse     Reason = "no_response"
	NotReconnected Reason = "not_reconnected"
	PartnerMissing Reason = "partner_missing"
)

// Reasons are all of them.
var Reasons = []Reason{Ringing, NotStored, NotRecovered, Refused, NoResponse, NotReconnected, PartnerMissing}

var explanations = map[Reason]string{
	Ringing:        "still ringing",
	NotStored:      "not yet in the database",
	NotRecovered:   "not recovered by FreeSWITCH",
	Refused:        "hung up or refused by a phone",
	NoResponse:     "with a phone that did not respond",
	NotReconnected: "with a phone that did not connect again",
	PartnerMissing: "with only one leg stored",
}

// Outcome counts calls. A bridged call counts once.
type Outcome struct {
	Recovered int            `json:"recovered"`
	Pending   int            `json:"pending"` // still being checked or waited for
	Lost      map[Reason]int `json:"lost"`
}

// String says it in words, such as "3 calls came back, 1 ended (still ringing)".
func (o Outcome) String() string {
	parts := []string{fmt.Sprintf("%d calls came back", o.Recovered)}
	if o.Pending > 0 {
		parts = append(parts, fmt.Sprintf("%d under way", o.Pending))
	}
	for _, reason := range Reasons {
		if count := o.Lost[reason]; count > 0 {
			parts = append(parts, fmt.Sprintf("%d ended (%s)", count, explanations[reason]))
		}
	}
	return strings.Join(parts, ", ")
}
