package esl

import (
	"cmp"
	"slices"
	"strconv"
)

const rememberedEnds = 4096

// View is the live legs of one FreeSWITCH.
type View struct {
	legs  map[string]*Leg
	ended []string // the latest to hang up, so that a straggling event does not bring one back
}

// Leg is nil when there is no such leg.
func (v *View) Leg(uuid string) *Leg { return v.legs[uuid] }

// Legs lists all, oldest first.
func (v *View) Legs() []*Leg { return v.Select(func(*Leg) bool { return true }) }

// Select lists the legs that match, oldest first.
func (v *View) Select(matches func(*Leg) bool) []*Leg {
	var legs []*Leg
	for _, leg := range v.legs {
		if matches(leg) {
			legs = append(legs, leg)
		}
	}

	// FreeSWITCH's clock is so coarse that both legs of a call may be of one age.
	called := func(leg *Leg) int {
		if leg.Dialled {
			return 0
		}
		return 1
	}
	slices.SortFunc(legs, func(a, b *Leg) int {
		return cmp.Or(a.Created.Compare(b.Created), called(a)-called(b), cmp.Compare(a.UUID, b.UUID))
	})
	return legs
}

// Holding lists the legs on which a user holds a call, in the order they were put on hold.
func (v *View) Holding(user Extension) []*Leg {
	legs := v.Select(func(leg *Leg) bool { return leg.PhoneOf == user && leg.Holding() && v.Partner(leg) != nil })
	slices.SortStableFunc(legs, func(a, b *Leg) int { return a.HeldSince.Compare(b.HeldSince) })
	return legs
}

// Partner is the leg that this one is bridged to, or nil.
func (v *View) Partner(leg *Leg) *Leg {
	if partner := v.legs[leg.partner]; partner != nil && partner.partner == leg.UUID {
		return partner
	}
	return nil
}

// Call lists the legs that carry this leg's conversation, itself first.
func (v *View) Call(leg *Leg) []*Leg {
	call := []*Leg{leg}
	for i := 0; i < len(call); i++ {
		for _, next := range []*Leg{v.Partner(call[i]), v.legs[call[i].loopback]} {
			if next != nil && !slices.Contains(call, next) {
				call = append(call, next)
			}
		}
	}
	return call
}

// apply updates the view from an event or a dump. It returns the leg that this is about, or nil.
func (v *View) apply(e Event) *Leg {
	if e.Name() == ConferenceEvent {
		return nil // it names a member, but lacks its variables
	}
	if e.Name() == "CHANNEL_UUID" {
		v.remove(e["Old-Unique-ID"])
	}

	leg := v.legs[e.UUID()]
	if e["Answer-State"] == "hangup" || e.Name() == "CHANNEL_HANGUP" {
		v.unbridge(e)
		v.remove(e.UUID())
		return leg
	}
	if leg == nil {
		if !v.isNewLeg(e) {
			return nil
		}
		leg = v.add(e.UUID())
	}

	// Events can come out of order, and after a dump that is newer.
	sequence, _ := strconv.ParseUint(e["Event-Sequence"], 10, 64)
	if leg.sequence != 0 && sequence <= leg.sequence {
		return leg
	}
	leg.sequence = sequence
	leg.update(e)

	v.pair(leg, partnerOf(e))
	v.unbridge(e)
	v.bridge(e, leg)
	return leg
}

// isNewLeg reports whether an event about an unknown UUID is about a live channel that can be addressed.
func (v *View) isNewLeg(e Event) bool {
	if e["Channel-Name"] == "" || !wordPattern.MatchString(e.UUID()) {
		return false
	}
	// A new leg may take the UUID of one that has ended, when the dialplan chooses it.
	return e.Name() == "CHANNEL_CREATE" || !slices.Contains(v.ended, e.UUID())
}

func (v *View) add(uuid string) *Leg {
	if v.legs == nil {
		v.legs = map[string]*Leg{}
	}

	leg := &Leg{UUID: uuid}
	v.legs[uuid] = leg
	return leg
}

// partnerOf is the UUID of the leg that the event's channel is bridged to, if any.
func partnerOf(e Event) string {
	if partner := e.Var("signal_bridge_to"); partner != "" {
		return partner // set only while the media bypasses FreeSWITCH
	}
	if bond := e.Var("signal_bond"); bond == e.Var("bridge_uuid") {
		return bond
	}
	return ""
}

// bridge pairs both legs, since only one of them gets the event.
func (v *View) bridge(e Event, leg *Leg) {
	if e.Name() != "CHANNEL_BRIDGE" {
		return
	}
	other := v.legs[cmp.Or(e["Bridge-B-Unique-ID"], partnerOf(e))]
	if other == nil || other == leg {
		return
	}

	v.pair(leg, other.UUID)
	if leg.sequence > other.sequence {
		other.sequence = leg.sequence
		other.Connected = true
		v.pair(other, leg.UUID)
	}
}

func (v *View) unbridge(e Event) {
	if e.Name() != "CHANNEL_UNBRIDGE" {
		return
	}
	a, b := v.legs[e["Bridge-A-Unique-ID"]], v.legs[e["Bridge-B-Unique-ID"]]
	if a != nil && b != nil && v.Partner(a) == b {
		v.pair(a, "")
		v.pair(b, "")
	}
}

func (v *View) pair(leg *Leg, partner string) {
	if old := v.legs[leg.partner]; old != nil && leg.partner != partner {
		leg.Previous = old
	}
	leg.partner = partner
}

func (v *View) remove(uuid string) {
	leg := v.legs[uuid]
	if !slices.Contains(v.ended, uuid) {
		v.ended = append(v.ended[max(0, len(v.ended)-rememberedEnds):], uuid)
	}
	if leg == nil {
		return
	}

	// The previous partner may not have told yet that the bridge is over, and must still learn whom it was with.
	for _, other := range []*Leg{v.legs[leg.partner], leg.Previous} {
		if other != nil && other.partner == uuid {
			v.pair(other, "")
		}
	}
	v.pair(leg, "")
	leg.Ended = true
	delete(v.legs, uuid)
}
