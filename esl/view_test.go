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

func TestWhoIsAUser(t *testing.T) {
	ann := Extension{"201", "a.test"}
	for name, c := range map[string]struct {
		event Event
		want  Extension
	}{
		"authenticated":       {Event{"Call-Direction": "inbound", "variable_sip_auth_username": "201", "variable_user_name": "201", "variable_domain_name": "a.test"}, ann},
		"only named by From":  {Event{"Call-Direction": "inbound", "variable_sip_from_user": "201", "variable_presence_id": "201@a.test"}, Extension{}},
		"named by set_user":   {Event{"Call-Direction": "inbound", "variable_user_name": "201", "variable_domain_name": "a.test"}, Extension{}},
		"caller of a user":    {Event{"Call-Direction": "inbound", "variable_dialed_user": "201", "variable_dialed_domain": "a.test"}, Extension{}},
		"called as user/":     {Event{"variable_dialed_user": "201", "variable_dialed_domain": "a.test"}, ann},
		"called with a lamp":  {Event{"variable_presence_id": "201@a.test"}, ann},
		"called by a gateway": {Event{"variable_presence_id": "201@a.test", "variable_sip_gateway_name": "acme"}, Extension{}},
		"loopback":            {Event{"variable_presence_id": "201@a.test", "Channel-Name": "loopback/555-a"}, Extension{}},
		"unsafe name":         {Event{"variable_presence_id": "201,sofia/x@a.test"}, Extension{}},
	} {
		event := Event{"Channel-Name": "sofia/internal/x", "Call-Direction": "outbound"}
		maps.Copy(event, c.event)
		if got := userOf(event); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
