package routing

import (
	"fmt"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

func TestServerThatHoldsTheBindingComesFirst(t *testing.T) {
	r := newRouter(t, `
[[trunk]]
name = "acme"
domain = "acme.example"
username = "acct"
register = true
gateways = ["sip:10.0.0.1", "sip:10.0.0.2", "sip:pool.example"]
`)
	listed := []sip.Endpoint{endpoint("udp:10.0.0.3:5060"), endpoint("udp:10.0.0.4:5060")}
	r.snapshot.Load().sources.senders[resolve.Name{Host: "pool.example"}] = append(listed[:2:2], endpoint("udp:10.0.0.5:5060"))
	pool := Target{Trunk: r.Trunk("acme"), Address: uri("pool.example")}

	for bound, want := range map[string]string{
		"udp:10.0.0.2:5060": "1@10.0.0.2, 1@10.0.0.1, 1@pool.example [udp:10.0.0.3:5060 udp:10.0.0.4:5060]",
		"udp:10.0.0.4:5060": "1@pool.example, 1@10.0.0.1, 1@10.0.0.2 [udp:10.0.0.4:5060 udp:10.0.0.3:5060]",
		"udp:10.0.0.5:5060": "1@pool.example, 1@10.0.0.1, 1@10.0.0.2 [udp:10.0.0.5:5060 udp:10.0.0.3:5060 udp:10.0.0.4:5060]",
		"udp:10.9.9.9:5060": "1@10.0.0.1, 1@10.0.0.2, 1@pool.example [udp:10.0.0.3:5060 udp:10.0.0.4:5060]",
	} {
		r.Bindings = func(string) trunk.Binding { return trunk.Binding{Server: endpoint(bound)} }
		plan, err := r.Outbound(Query{Number: "1"})
		if got := fmt.Sprint(sketch(plan, err, "1"), " ", r.Fit(pool, listed)); got != want {
			t.Errorf("bound at %s: %s", bound, got)
		}
	}
}
