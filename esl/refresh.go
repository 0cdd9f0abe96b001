package esl

import (
	"context"
	"encoding/json"
	"slices"
)

// Refresh reads a leg anew. It is nil when the leg has gone.
func (s *Switch) Refresh(uuid string) *Leg {
	dump := s.dump(uuid)
	if dump == nil || dump["Answer-State"] == "hangup" {
		return nil
	}

	leg := s.apply(dump)
	if leg != nil {
		leg.changedBy = nil
	}
	return leg
}

// refreshChanged brings the variables that a feature has set into the view, since no event tells of those.
func (s *Switch) refreshChanged(by *owner) {
	for _, leg := range s.Select(func(leg *Leg) bool { return slices.Contains(leg.changedBy, by) }) {
		s.Refresh(leg.UUID)
	}
}

// RefreshCall is Call on fresh facts. It fails when a leg of the call cannot be addressed.
func (s *Switch) RefreshCall(leg *Leg) ([]*Leg, error) {
	seen := map[string]bool{"": true}
	for queue := []string{leg.UUID}; len(queue) > 0; queue = queue[1:] {
		uuid := queue[0]
		if seen[uuid] {
			continue
		}
		seen[uuid] = true

		if !wordPattern.MatchString(uuid) || checkLine(uuid) != nil {
			return nil, Conflict.Errorf("the UUID of the other leg is not safe in a command")
		}
		fresh := s.Refresh(uuid)
		if fresh != nil {
			queue = append(queue, fresh.partner, fresh.loopback)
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
	if err == nil {
		err = json.Unmarshal([]byte(output), &listing)
	}
	if err != nil {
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
