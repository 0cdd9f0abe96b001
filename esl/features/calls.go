package features

import (
	"context"
	"io"
	"strings"
	"time"

	"pbxmate/esl"
	"pbxmate/internal/terminal"
)

// Calls are FreeSWITCH's calls, oldest first.
type Calls struct {
	Calls []Call `json:"calls"`
}

// Call is the legs of one conversation.
type Call struct {
	Legs   []Leg  `json:"legs"`
	Masked bool   `json:"masked"`
	Slot   string `json:"slot,omitempty"`
}

// Leg is one channel.
type Leg struct {
	UUID       string        `json:"uuid"`
	CallID     string        `json:"call_id,omitempty"`
	Domain     string        `json:"domain,omitempty"`
	Extension  esl.Extension `json:"extension,omitzero"`
	Party      esl.Party     `json:"party"`
	Created    time.Time     `json:"created"`
	Answered   bool          `json:"answered"`
	Holding    bool          `json:"holding"`
	Recordings []string      `json:"recordings,omitempty"`
}

// Calls lists the calls in progress.
func (s *Service) Calls(ctx context.Context) (Calls, error) {
	return esl.Do(ctx, s.Client, func(fs *esl.Switch) (Calls, error) {
		list, listed := Calls{Calls: []Call{}}, map[*esl.Leg]bool{}
		for _, first := range fs.Legs() {
			if listed[first] {
				continue
			}
			call := Call{Masked: s.recording != nil && s.recording.Masked(first)}
			if s.parking != nil {
				call.Slot = s.parking.SlotOf(first)
			}
			for _, leg := range fs.Call(first) {
				listed[leg] = true
				described := Leg{leg.UUID, leg.CallID, leg.Domain, leg.User, leg.Party, leg.Created, leg.Answered, leg.Holding(), nil}
				if s.recording != nil {
					described.Recordings = s.recording.Paths(leg)
				}
				call.Legs = append(call.Legs, described)
			}
			list.Calls = append(list.Calls, call)
		}
		return list, nil
	})
}

// WriteText prints a table.
func (c Calls) WriteText(w io.Writer) {
	table := terminal.Table{{"CALL", "DOMAIN", "PARTIES", "AGE", "STATE"}}
	for _, call := range c.Calls {
		var parties []string
		for _, leg := range call.Legs {
			parties = append(parties, leg.Party.Number)
		}
		first := call.Legs[0]
		table.Add(first.UUID, first.Domain, strings.Join(parties, " "), time.Since(first.Created).Round(time.Second).String(), call.state())
	}
	table.Write(w)
}

func (c Call) state() string {
	state, recorded := "up", ""
	for _, leg := range c.Legs {
		if !leg.Answered {
			state = "ringing"
		} else if leg.Holding {
			state = "held"
		}
		if len(leg.Recordings) > 0 {
			recorded = ", recorded"
		}
	}
	if c.Slot != "" {
		state = "parked on " + c.Slot
	}
	if c.Masked {
		recorded = ", masked"
	}
	return state + recorded
}
