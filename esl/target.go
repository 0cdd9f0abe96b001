package esl

import (
	"slices"
)

// Target names a call, in one of two ways.
type Target struct {
	Call      string `json:"call,omitempty"`      // the UUID or the SIP Call-ID of any of its legs
	Extension string `json:"extension,omitempty"` // USER@DOMAIN

	within Domains
}

// LimitTo keeps the calls of all other tenants from being found.
func (t *Target) LimitTo(domains Domains) { t.within = domains }

// Find lists the legs that a target names.
func (v *View) Find(target Target) ([]*Leg, error) {
	if (target.Call == "") == (target.Extension == "") {
		return nil, Invalid.Errorf("name either a call or an extension")
	}

	if target.Call != "" {
		legs := v.Select(func(leg *Leg) bool {
			return (leg.UUID == target.Call || leg.CallID == target.Call) && v.IsWithin(leg, target.within)
		})
		if len(legs) == 0 {
			return nil, NotFound.Errorf("there is no call %q", target.Call)
		}
		return legs[:1], nil
	}

	var user Extension
	if err := user.UnmarshalText([]byte(target.Extension)); err != nil {
		return nil, Invalid.Errorf("extension %v", err)
	}
	legs := v.Select(func(leg *Leg) bool { return leg.User == user && leg.Answered && v.IsWithin(leg, target.within) })
	if len(legs) == 0 {
		return nil, NotFound.Errorf("%s is not in a call", user)
	}
	return legs, nil
}

// IsWithin reports whether a leg's call belongs to these tenants alone. A leg without a domain, such as a carrier's, goes with the others.
func (v *View) IsWithin(leg *Leg, domains Domains) bool {
	if !domains.Limited() {
		return true
	}

	named := slices.DeleteFunc(v.Call(leg), func(leg *Leg) bool { return leg.Domain == "" })
	return len(named) > 0 && !slices.ContainsFunc(named, func(leg *Leg) bool { return !domains.Cover(leg.Domain) })
}

// Talking keeps the legs that are not on hold, or all of them when each one is.
func Talking(legs []*Leg) []*Leg {
	if talking := slices.DeleteFunc(slices.Clone(legs), (*Leg).Holding); len(talking) > 0 {
		return talking
	}
	return legs
}
