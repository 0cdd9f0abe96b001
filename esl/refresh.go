package esl

import (
	"cmp"
	"context"
	"encoding/json"
)

// Refresh reads a leg anew. It is nil when the leg has gone.
func (s *Switch) Refresh(uuid string) *Leg {
	if dump := s.dump(uuid); dump != nil && dump["Answer-State"] != "hangup" {
		return s.apply(dump)
	}
	return nil
}

// RefreshCall is Call on fresh facts. It fails when a leg of the call cannot be addressed.
func (s *Switch) RefreshCall(leg *Leg) ([]*Leg, error) {
	seen := map[string]bool{"": true}
	for next := []string{leg.UUID}; len(next) > 0; next = next[1:] {
		if seen[next[0]] {
			continue
		}
		seen[next[0]] = true
		if !wordPattern.MatchString(next[0]) || checkLine(next[0]) != nil {
			return nil, Conflict.Errorf("the UUID of the other leg is not safe in a command")
		}
		if fresh := s.Refresh(next[0]); fresh != nil {
			next = append(next, fresh.partner, fresh.loopback)
		}
	}
	return s.Call(leg), context.Cause(s.ctx)
}

func (s *Switch) dump(uuid string) Event {
	if !wordPattern.MatchString(uuid) {
		return nil
	}
	output, err := s.API("uuid_dump " + uuid + " json")
	if err != nil {
		return nil
	}
	dump, _ := ParseEvent([]byte(output))
	return dump
}

// discover delivers a dump of each leg that FreeSWITCH lists and the view lacks.
func (s *Switch) discover() {
	output, err := s.API("show channels as json")
	var listing struct{ Rows []struct{ UUID string } }
	if err = cmp.Or(err, json.Unmarshal([]byte(output), &listing)); err != nil {
		s.Log.Warn("cannot list the calls in progress; each is known from its next event on", "error", err)
	}
	for _, row := range listing.Rows {
		if s.Leg(row.UUID) != nil {
			continue
		}
		if dump := s.dump(row.UUID); dump != nil {
			s.deliver(dump)
		}
	}
}
