// Package callerid shows a colleague who is being transferred, not who is transferring.
package callerid

import (
	"fmt"

	"pbxmate/esl"
)

// Feature publishes each extension's calls for the dialplan, and updates displays after a transfer.
type Feature struct {
	settings  *Settings
	fs        *esl.Switch
	published map[string]string // by key
}

// Attach starts from the calls that are up now.
func Attach(settings *Settings, fs *esl.Switch) *Feature {
	f := &Feature{settings, fs, map[string]string{}}
	for _, leg := range fs.Legs() {
		f.publish(leg.PhoneOf)
	}
	return f
}

// Handle follows one event.
func (f *Feature) Handle(event esl.Event, leg *esl.Leg) {
	if leg == nil {
		return
	}
	if event.Name() == "CHANNEL_CREATE" {
		f.noticeHeldParty(leg)
	}

	other := f.fs.Partner(leg)
	if other == nil {
		other = leg.Previous
	}
	if other == nil {
		return
	}

	switch event.Name() {
	case "CHANNEL_HOLD":
		f.allowUpdates(other)
	case "CHANNEL_UNBRIDGE":
		// When both outlive a bridge, one is being transferred.
		if !leg.Ended && !other.Ended {
			f.allowUpdates(leg)
			f.allowUpdates(other)
		}
	case "CHANNEL_BRIDGE":
		// A called leg gets its user's name only after the last event about it.
		if !other.PhoneOf.IsZero() {
			f.fs.Refresh(other.UUID)
		}
		f.afterBridge(leg, other)
		f.afterBridge(other, leg)
	}

	f.publish(leg.PhoneOf)
	f.publish(other.PhoneOf)
}

// noticeHeldParty tells of what the dialplan has done for a user who is being consulted.
func (f *Feature) noticeHeldParty(leg *esl.Leg) {
	held := f.fs.Leg(leg.Var(heldVar))
	if held != nil && f.serves(leg.User) && leg.User.Domain == leg.Var("pbxmate_held_domain") {
		f.fs.Notify(esl.Notice{Kind: esl.ShownOther, Leg: leg, Other: held})
	}
}

func (f *Feature) serves(user esl.Extension) bool {
	return !user.IsZero() && f.settings.Domains.Cover(user.Domain)
}

func (f *Feature) publish(user esl.Extension) {
	if f.serves(user) {
		f.publishLast(heldTable, user, f.fs.Holding(user))
		f.publishLast(talkingTable, user, f.fs.Select(func(leg *esl.Leg) bool {
			return leg.PhoneOf == user && !leg.Holding() && f.fs.Partner(leg) != nil
		}))
	}
}

func (f *Feature) publishLast(table string, user esl.Extension, legs []*esl.Leg) {
	key := table + "/" + user.String()
	if len(legs) == 0 {
		if f.published[key] != "" {
			delete(f.published, key)
			f.fs.Run("hash delete/" + key)
		}
		return
	}

	holder := legs[len(legs)-1]
	held := f.fs.Partner(holder)
	name := esl.DisplayText(f.settings.fill(held.Party, holder.Party))
	value := fmt.Sprintf("v1,%s,%s,%s,%s,%t",
		holder.UUID, held.UUID, esl.Encode(name), esl.Encode(held.Party.Number), held.Party.Withheld)
	if f.published[key] != value {
		f.published[key] = value
		f.fs.Run("hash insert/" + key + "/" + value)
	}
}

func (f *Feature) allowUpdates(leg *esl.Leg) {
	if f.serves(leg.User) {
		f.fs.AllowDisplayUpdates(leg)
	}
}

func (f *Feature) afterBridge(leg, partner *esl.Leg) {
	hasNewPartner := leg.Previous != nil && leg.Previous != partner
	transferred := hasNewPartner || leg.Var(heldVar) == partner.UUID
	if transferred && f.serves(leg.User) {
		f.fs.ShowPartner(leg, partner)
		f.fs.Notify(esl.Notice{Kind: esl.ShownOther, Leg: leg, Other: partner})
	}
}
