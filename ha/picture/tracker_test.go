package picture

import (
	"maps"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const (
	phoneAddress = `"A" <sip:a@192.0.2.20>;tag=phone`
	ownAddress   = "<sip:201@192.0.2.10>;tag=own"
)

var phoneSocket = netip.MustParseAddrPort("192.0.2.20:5062")

func channelEvent(name, uuid string, more Event) Event {
	event := Event{
		"Event-Name": name, "Unique-ID": uuid, "Channel-Name": "sofia/internal/a", "Call-Direction": "inbound",
		"variable_uuid": uuid, "variable_sofia_profile_name": "internal", "variable_sip_call_id": "call-" + uuid,
		"variable_sip_full_from": phoneAddress, "variable_sip_full_to": "<sip:201@192.0.2.10>",
		"variable_sip_network_ip": "192.0.2.20", "variable_sip_network_port": "5062",
	}
	maps.Copy(event, more)
	return event
}

func newTestTracker() *Tracker {
	return NewTracker(func(profile string, _ Dialog) bool { return profile == "internal" })
}

func TestTheStoredChangesAddUpToTheLegsThatAreUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tracker, stored := newTestTracker(), map[string]Leg{}
		flush := func() {
			change := tracker.Flush(false)
			for _, leg := range change.Legs {
				stored[leg.UUID] = leg
			}
			for _, uuid := range change.Ended {
				delete(stored, uuid)
			}
		}

		uuids := rapid.SampledFrom([]string{"a", "b", "c", "d"})
		names := rapid.SampledFrom(strings.Fields("CREATE ANSWER BRIDGE UNBRIDGE HOLD UNHOLD EXECUTE EXECUTE_COMPLETE HANGUP"))
		for range rapid.IntRange(1, 40).Draw(t, "events") {
			uuid := uuids.Draw(t, "leg")
			tracker.Take(channelEvent("CHANNEL_"+names.Draw(t, "event"), uuid, Event{
				"Bridge-A-Unique-ID": uuid, "Bridge-B-Unique-ID": uuids.Draw(t, "partner"), "Application": "fifo",
			}))
			if rapid.Bool().Draw(t, "flush") {
				flush()
			}
		}
		flush()

		up := map[string]Leg{}
		for _, leg := range tracker.Legs() {
			up[leg.UUID] = leg
			if tracker.HasEnded(leg.UUID) {
				t.Fatalf("a late event brought back %s", leg.UUID)
			}
		}
		if !maps.Equal(up, stored) {
			t.Fatalf("up are %+v, but stored are %+v", up, stored)
		}
	})
}

func TestLegsThatDoNotMoveAreLeftOut(t *testing.T) {
	tracker := newTestTracker()
	tracker.Take(channelEvent("CHANNEL_CREATE", "a", Event{"variable_sofia_profile_name": "local"}))
	tracker.Take(channelEvent("CHANNEL_CREATE", "b", Event{"Channel-Name": "loopback/201-a"}))
	if legs := tracker.Legs(); len(legs) > 0 {
		t.Errorf("got %+v", legs)
	}
}

func TestTheEarliestHangupIsKeptUntilItIsDeleted(t *testing.T) {
	tracker := newTestTracker()
	tracker.Take(channelEvent("CHANNEL_CREATE", "a", nil))
	for _, step := range []struct {
		event, due string
		want       time.Time
	}{
		{"ADD_SCHEDULE", "200", time.Unix(200, 0)}, {"ADD_SCHEDULE", "100", time.Unix(100, 0)}, {"ADD_SCHEDULE", "300", time.Unix(100, 0)},
		{"DEL_SCHEDULE", "300", time.Unix(100, 0)}, {"DEL_SCHEDULE", "100", time.Time{}},
	} {
		tracker.Take(Event{"Event-Name": step.event, "Task-Group": "a", "Task-Desc": "switch_ivr_schedule_hangup", "Task-Runtime": step.due})
		if got := tracker.Legs()[0].HangupAt; !got.Equal(step.want) {
			t.Errorf("after %s %s: %s", step.event, step.due, got)
		}
	}
}

func TestOnlyTheCallersOwnRequestsAreOverheard(t *testing.T) {
	request := func(cseq, to string) []byte {
		return []byte("INVITE sip:201@192.0.2.10 SIP/2.0\r\ni: call-a\r\nt: " + to + "\r\nCSeq: " + cseq + "\r\n\r\n")
	}
	tracker := newTestTracker()
	tracker.Overhear(phoneSocket, request("7 INVITE", "<sip:201@192.0.2.10>"))
	tracker.Take(channelEvent("CHANNEL_CREATE", "a", nil))
	tracker.Overhear(netip.MustParseAddrPort("192.0.2.66:5062"), request("9 INVITE", "<sip:201@192.0.2.10>"))
	tracker.Overhear(phoneSocket, request("6 ACK", "<sip:201@192.0.2.10>;tag=challenge"))
	tracker.Overhear(phoneSocket, request("7 ACK", ownAddress))

	if got := tracker.Legs()[0].Dialog; got.CSeq != 7 || got.Local != ownAddress || got.Remote != phoneAddress {
		t.Errorf("got %+v", got)
	}
}

func TestTheSidesOfADialogStayThroughReinvitesFromBoth(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		outbound, remembers := rapid.Bool().Draw(t, "outbound"), rapid.Bool().Draw(t, "remembers")
		variables := Event{"variable_sofia_profile_url": "sip:mod_sofia@192.0.2.10:5060"}
		var dialog Dialog

		for _, ours := range append([]bool{outbound}, rapid.SliceOfN(rapid.Bool(), 0, 5).Draw(t, "senders")...) {
			from, to, via := phoneAddress, ownAddress, phoneSocket.String()
			if ours {
				from, to, via = to, from, "192.0.2.10"
			}
			if ours != outbound {
				variables["variable_dlg_req_swap_direction"] = "true"
			}
			maps.Copy(variables, Event{"variable_sip_full_from": from, "variable_sip_full_to": to, "variable_sip_full_via": "SIP/2.0/UDP " + via + ";rport"})

			if !remembers {
				dialog = Dialog{}
			}
			dialog = dialog.Updated(outbound, variables.Var)
			if dialog.Local != ownAddress || dialog.Remote != phoneAddress {
				t.Fatalf("got %+v", dialog)
			}
		}
	})
}

func TestAddressOf(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:a@192.0.2.1":                "192.0.2.1:5060",
		"<sip:192.0.2.1:5070;lr>":        "192.0.2.1:5070",
		"sip:a@192.0.2.1;transport=TLS":  "192.0.2.1:5061",
		"sips:a@[2001:db8::1]":           "[2001:db8::1]:5061",
		"sip:a@example.com;maddr=a@host": "invalid AddrPort",
	} {
		if got := AddressOf(uri).String(); got != want {
			t.Errorf("%s gave %s", uri, got)
		}
	}
}

func FuzzOverhear(f *testing.F) {
	f.Add([]byte("INVITE sip:b SIP/2.0\r\nCall-ID: call-a\r\nTo: <sip:b>\r\nCSeq: 1 INVITE\r\n\r\n"))
	f.Fuzz(func(t *testing.T, message []byte) {
		tracker := newTestTracker()
		tracker.Take(channelEvent("CHANNEL_CREATE", "a", nil))
		tracker.Overhear(phoneSocket, message)
		if got := tracker.Legs()[0].Dialog; strings.ContainsAny(got.Local, "\r\n") || got.Remote != phoneAddress {
			t.Errorf("got %+v", got)
		}
	})
}
