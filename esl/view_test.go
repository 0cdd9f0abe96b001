package esl

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestTheViewFollowsAnyCallFlow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var view View
		var history []Event
		partners := map[string]string{} // of each live leg
		fire := func(name, uuid string, more Event) {
			event := channelEvent(name, uuid, len(history)+1)
			event["variable_signal_bond"], event["variable_bridge_uuid"] = partners[uuid], partners[uuid]
			maps.Copy(event, more)
			history = append(history, event)
			view.apply(event)
		}
		live := func(t *rapid.T) string {
			if len(partners) == 0 {
				t.Skip()
			}
			return rapid.SampledFrom(slices.Sorted(maps.Keys(partners))).Draw(t, "leg")
		}
		leave := func(uuid string) {
			if other := partners[uuid]; other != "" {
				partners[uuid], partners[other] = "", ""
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"create": func(*rapid.T) {
				uuid := fmt.Sprint("leg", len(history))
				partners[uuid] = ""
				fire("CHANNEL_CREATE", uuid, nil)
			},
			"bridge": func(t *rapid.T) {
				a, b := live(t), live(t)
				if a == b {
					t.Skip()
				}
				for _, uuid := range []string{a, b} {
					if other := partners[uuid]; other != "" {
						leave(uuid)
						fire("CHANNEL_UNBRIDGE", uuid, Event{"Bridge-A-Unique-ID": uuid, "Bridge-B-Unique-ID": other})
					}
				}
				partners[a], partners[b] = b, a
				fire("CHANNEL_BRIDGE", a, Event{"Bridge-B-Unique-ID": b})
			},
			"hang up": func(t *rapid.T) {
				uuid := live(t)
				leave(uuid)
				delete(partners, uuid)
				fire("CHANNEL_HANGUP", uuid, nil)
			},
			"an old event comes again": func(t *rapid.T) {
				if len(history) == 0 {
					t.Skip()
				}
				if old := rapid.SampledFrom(history).Draw(t, "event"); old.Name() != "CHANNEL_CREATE" {
					view.apply(old)
				}
			},
			"": func(t *rapid.T) {
				got := map[string]string{}
				for _, leg := range view.Legs() {
					got[leg.UUID] = ""
					if view.Partner(leg) != nil {
						got[leg.UUID] = view.Partner(leg).UUID
					}
				}
				if !maps.Equal(got, partners) {
					t.Fatalf("the view has %v, want %v", got, partners)
				}
			},
		})
	})
}

// Parking finds the parker by this, and with it the tenant.
func TestALegKnowsItsPreviousPartnerWhoHangsUpFirst(t *testing.T) {
	var view View
	for i, step := range []struct{ name, uuid, partner string }{
		{"CHANNEL_ANSWER", "parker", "caller"},
		{"CHANNEL_ANSWER", "caller", "parker"},
		{"CHANNEL_EXECUTE_COMPLETE", "parker", ""},
		{"CHANNEL_HANGUP", "parker", ""},
		{"CHANNEL_PARK", "caller", ""},
	} {
		event := channelEvent(step.name, step.uuid, i+1)
		event["variable_signal_bond"], event["variable_bridge_uuid"] = step.partner, step.partner
		view.apply(event)
	}

	if previous := view.Leg("caller").Previous; previous == nil || previous.UUID != "parker" {
		t.Errorf("the previous partner is %+v", previous)
	}
}
