package features

import (
	"context"
	"io"
	"strings"
	"time"

	"pbxmate/esl"
	"pbxmate/esl/parking"
	"pbxmate/esl/recording"
	"pbxmate/internal/terminal"
)

// Calls are FreeSWITCH's calls, oldest first.
type Calls struct {
	Calls []CallStatus `json:"calls"`
}

// CallStatus is the legs of one conversation.
type CallStatus struct {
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

// Calls lists the calls in progress of some tenants, or of all.
func (s *Service) Calls(ctx context.Context, domains esl.Domains) (Calls, error) {
	return esl.Do(ctx, s.Client, func(fs *esl.Switch) (Calls, error) {
		list := Calls{Calls: []CallStatus{}}
		listed := map[*esl.Leg]bool{}
		for _, first := range fs.Legs() {
			if listed[first] || !fs.IsWithin(first, domains) {
				continue
			}
			legs := fs.Call(first)
			for _, leg := range legs {
				listed[leg] = true
			}

			call, err := s.describe(legs)
			if err != nil {
				return Calls{}, err
			}
			list.Calls = append(list.Calls, call)
		}
		return list, nil
	})
}

// describe fails rather than show a masked call as unmasked. It only leaves out the slot
// while parking is down, so that the call to mask can still be found.
func (s *Service) describe(legs []*esl.Leg) (call CallStatus, err error) {
	for _, leg := range legs {
		call.Legs = append(call.Legs, Leg{
			UUID:      leg.UUID,
			CallID:    leg.CallID,
			Domain:    leg.Domain,
			Extension: leg.User,
			Party:     leg.Party,
			Created:   leg.Created,
			Answered:  leg.Answered,
			Holding:   leg.Holding(),
		})
	}

	if s.recording != nil {
		err = s.recording.Use(func(f *recording.Feature) {
			call.Masked = f.Masked(legs[0])
			for i, leg := range legs {
				call.Legs[i].Recordings = f.Paths(leg)
			}
		})
	}
	if err == nil && s.parking != nil && s.parking.Running() {
		err = s.parking.Use(func(f *parking.Feature) { call.Slot = f.SlotOf(legs[0]) })
	}
	return call, err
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
		age := time.Since(first.Created).Round(time.Second)
		table.Add(first.UUID, first.Domain, strings.Join(parties, " "), age.String(), call.state())
	}
	table.Write(w)
}

func (c CallStatus) state() string {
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
