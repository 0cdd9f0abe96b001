package rules

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/ua/send"
)

type panickingMessenger struct{}

func (panickingMessenger) Send(context.Context, send.Request) (send.Reply, error) { panic("planted") }

func TestAPanicInADeliveryIsCountedAndFreesItsSlot(t *testing.T) {
	const text = `rule = [{ on = "outbound", message = { to = "100", body = "x" } }]`
	const calls = maxDeliveries + 1

	synctest.Test(t, func(t *testing.T) {
		var f file
		if err := conf.Decode("f", []byte(text), &f); err != nil {
			t.Fatal(err)
		}
		services := Services{Log: slog.New(slog.DiscardHandler), Messages: panickingMessenger{}}
		set, err := New(t.Context(), &f.Settings, services)
		if err != nil {
			t.Fatal(err)
		}
		before := fault.Counts()[string(fault.Edge)]

		party := sip.Address{URI: sip.URI{Scheme: "sip", User: "1", Host: "pbx.example"}}
		for range calls {
			invite := sip.NewRequest(sip.INVITE, party.URI, party, party)
			call := set.Begin(Arrival{Request: invite, URI: party.URI, PBX: new(trunk.PBX)})
			attempt, _ := call.Branch(Target{URI: party.URI}, invite.Clone(), nil)
			if attempt.Verdict.Decides() {
				t.Fatal("the call was refused")
			}
			synctest.Wait()
		}

		panics := fault.Counts()[string(fault.Edge)] - before
		if failures := set.Status()[0].Failures; failures != calls || panics != calls {
			t.Errorf("%d failures and %d panics in %d calls", failures, panics, calls)
		}
	})
}
