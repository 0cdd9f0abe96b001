package failover

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"pbxmate/agent/events"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// keptEvents reads all that a node has published.
func keptEvents(t *testing.T, n *pair.Node) (types []events.Type, calls []string) {
	for line := range strings.Lines(n.Do(t, "events", "--after", "0", "--json", "--duration", "1s")) {
		var e events.Event
		if json.Unmarshal([]byte(line), &e) != nil || e.Type == events.StreamGap {
			continue
		}

		types = append(types, e.Type)
		if e.Data.Call != "" {
			calls = append(calls, e.Data.Call)
		}
	}
	return types, calls
}

func TestEachEventComesFromOneNode(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.Start(t, pair.Table+budgetTables+"[[api.client]]\nname = \"crm\"\ntoken = \"crm\"\nscopes = [\"events\"]\n")
	const edge = pair.Floating + ":5070"
	user := phone.New(t, phone.Options{Namespace: p.Gateway.Namespace, Host: pair.GatewayHost, Port: 5080, Server: edge, User: "201"})
	far := p.Phone(t, phone.Options{Server: edge, User: "5550100", Port: 5062})

	caller := user.Dial(t, "5550100")
	far.Incoming(t).Answer(t)
	caller.WaitHears(t, 440)
	p.A.Do(t, "ha", "switchover")
	p.Settle(t, p.B)
	p.AwaitNeighbour(t, pair.Floating, p.B)
	caller.Hangup(t)

	var ids []string
	for node, want := range map[*pair.Node][]events.Type{
		p.A: {events.FailoverPromoted, events.CallRinging, events.CallAnswered},
		p.B: {events.FailoverPromoted, events.CallEnded},
	} {
		var types []events.Type
		var calls []string
		rig.Eventually(t, "the events have come", func() bool {
			types, calls = keptEvents(t, node)
			return len(types) >= len(want)
		})
		if !slices.Equal(types, want) {
			t.Errorf("got %q, want %q", types, want)
		}
		ids = append(ids, calls...)
	}
	if len(slices.Compact(ids)) != 1 {
		t.Errorf("the call had the ids %q", ids)
	}
}
