package parking

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"pbxmate/esl"
	"pbxmate/internal/terminal"
)

// Slot is one slot of one domain.
type Slot struct {
	Slot   string        `json:"slot"`
	Domain string        `json:"domain"`
	Call   string        `json:"call,omitempty"` // the UUID of the parked leg; empty for a free slot
	Caller esl.Party     `json:"caller,omitzero"`
	Parker esl.Extension `json:"parker,omitzero"`
	Since  time.Time     `json:"since,omitzero"`
}

// Slots is a list of slots.
type Slots struct {
	Slots []Slot `json:"slots"`
}

// Request asks to park a call.
type Request struct {
	esl.Target
	Slot string `json:"slot,omitempty"` // default: the first free one
}

// List gives every slot of one domain, or without one the occupied slots of all.
func (f *Feature) List(domain string) Slots {
	var ids []slotID
	if domain == "" {
		ids = slices.SortedFunc(maps.Keys(f.parked), func(a, b slotID) int {
			return cmp.Or(cmp.Compare(a.domain, b.domain), cmp.Compare(a.slot, b.slot))
		})
	} else if f.settings.Domains.Cover(domain) {
		for _, slot := range f.settings.Slots {
			ids = append(ids, slotID{slot, domain})
		}
	}

	list := Slots{Slots: []Slot{}}
	for _, at := range ids {
		list.Slots = append(list.Slots, f.describe(at))
	}
	return list
}

// SlotOf is empty for a leg that is not parked.
func (f *Feature) SlotOf(leg *esl.Leg) string {
	if call := f.byLeg[leg]; call != nil {
		return call.record.Slot
	}
	return ""
}

// Park parks the party that an extension is talking to. Named by a leg, a call has its outside party
// parked, or between two users the one on that leg.
func (f *Feature) Park(request Request) (Slot, error) {
	legs, err := f.fs.Find(request.Target)
	if err != nil {
		return Slot{}, err
	}
	legs = esl.Talking(legs)
	if len(legs) > 1 {
		return Slot{}, esl.Conflict.Errorf("%s is in %d calls; name the call", request.Extension, len(legs))
	}

	caller, parker := legs[0], f.fs.Partner(legs[0])
	if parker == nil || !parker.Answered || !caller.Answered {
		return Slot{}, esl.Conflict.Errorf("the call is not connected to anyone")
	}
	if request.Extension != "" || parker.User.IsZero() {
		caller, parker = parker, caller
	}

	domain := cmp.Or(parker.Domain, caller.Domain)
	record := parkRecord{Slot: cmp.Or(request.Slot, f.freeSlot(domain)), Domain: domain, Parker: parker.User}
	switch {
	case domain == "" || !f.settings.Domains.Cover(domain):
		return Slot{}, esl.Conflict.Errorf("parking is not on in the domain %q", domain)
	case record.Slot == "":
		return Slot{}, esl.Conflict.Errorf("all slots are taken")
	case !slices.Contains(f.settings.Slots, record.Slot):
		return Slot{}, esl.NotFound.Errorf("there is no slot %q", record.Slot)
	case f.parked[record.slotID()] != nil:
		return Slot{}, esl.Conflict.Errorf("%s is taken", record.Slot)
	}

	record.Context = cmp.Or(f.fs.GetVar(parker, "user_context"), caller.Context)
	if err := f.park(caller, record); err != nil {
		return Slot{}, esl.Conflict.Errorf("%v", err)
	}
	return f.describe(record.slotID()), nil
}

func (f *Feature) describe(at slotID) Slot {
	slot := Slot{Slot: at.slot, Domain: at.domain}
	if call := f.parked[at]; call != nil {
		slot.Call = call.leg.UUID
		slot.Caller = call.leg.Party
		slot.Parker = call.record.Parker
		slot.Since = call.record.Since
	}
	return slot
}

// WriteText prints where a call was parked.
func (s Slot) WriteText(w io.Writer) { fmt.Fprintf(w, "Parked on %s in %s.\n", s.Slot, s.Domain) }

// WriteText prints a table.
func (s Slots) WriteText(w io.Writer) {
	table := terminal.Table{{"DOMAIN", "SLOT", "NUMBER", "NAME", "PARKER", "WAITING"}}
	for _, slot := range s.Slots {
		waiting := "free"
		if slot.Call != "" {
			waiting = time.Since(slot.Since).Round(time.Second).String()
		}
		table.Add(slot.Domain, slot.Slot, slot.Caller.Number, slot.Caller.Name, slot.Parker.User, waiting)
	}
	table.Write(w)
}
