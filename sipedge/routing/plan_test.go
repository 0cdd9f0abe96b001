package routing

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"pbxmate/sipedge/sip"
)

func TestOutbound(t *testing.T) {
	r := newRouter(t, `
pbx = [{name = "main", address = "sip:10.0.0.1"}, {name = "branch", address = "sip:10.0.0.2"}]
trunk = [
  {name = "a", domain = "a", gateways = ["sip:a1", "sip:a2"]},
  {name = "b", domain = "b", gateway = [{address = "sip:b0", disabled = true}, {address = "sip:b1"}]},
  {name = "all", domain = "c", gateways = ["sip:c1", "sip:c2"], strategy = "parallel"},
  {name = "off", domain = "off", disabled = true, local_user = "300"},
  {name = "own", domain = "own", local_user = "100", local_domain = "one.example"},
  {name = "twin", domain = "twin", local_user = "100", local_domain = "two.example:5080"},
  {name = "solo", domain = "solo", local_user = "200", local_domain = "one.example"},
]
route = [
  {prefix = "", trunks = ["off", "a", "b"], prepend = "0"},
  {prefix = "00", trunks = ["b"], strip = 2, prepend = "+"},
  {prefix = "0044", trunks = ["all", "b"]},
  {prefix = "0044", trunks = ["b"], pbxs = ["branch"]},
  {prefix = "0044", trunks = ["a"], callers = ["7*", "55@one.example", "@three.example"]},
  {prefixes = ["5", "6"], trunks = ["a", "all"], strategy = "parallel"},
  {prefix = "8", trunks = ["off"]},
  {prefix = "9", strip = 9, prepend = "1"},
  {prefix = "911", exact = true, emergency = true, trunks = ["b"]},
]`)
	for _, test := range []struct{ number, caller, pbx, trunk, want string }{
		{number: "1", want: "01@a1, 01@a2; 01@b1"},
		{number: "004", want: "+4@b1"},
		{number: "0044", want: "0044@c1 | 0044@c2; 0044@b1"},
		{number: "0044", pbx: "branch", want: "0044@b1"},
		{number: "0044", pbx: "branch", caller: "71@x", want: "0044@a1, 0044@a2"},
		{number: "0044", caller: "55@ONE.example", want: "0044@a1, 0044@a2"},
		{number: "0044", caller: "1@three.example", want: "0044@a1, 0044@a2"},
		{number: "0044", pbx: "branch", caller: "55@two.example", want: "0044@b1"},
		{number: "6", want: "6@a1, 6@a2 | 6@c1 | 6@c2"},
		{number: "8", want: "503 No Trunk Available"},
		{number: "911", caller: "100@one.example", want: "911@b1; emergency"},
		{number: "9111", want: "404 No Route"},
		{number: "9111", caller: "100@one.example", want: "1@own"},
		{number: "1", caller: "100@one.example", want: "1@own"},
		{number: "1", caller: "100@two.example", want: "1@twin"},
		{number: "1", caller: "200@10.0.0.1", want: "1@solo"},
		{number: "1", caller: "200@two.example", want: "01@a1, 01@a2; 01@b1"},
		{number: "1", caller: "100@10.0.0.1", want: "01@a1, 01@a2; 01@b1"},
		{number: "1", caller: "300@x", want: "503 No Trunk Available"},
		{number: "001", caller: "100@one.example", want: "+1@b1"},
		{number: "001", trunk: "own", want: "001@own"},
		{number: "911", trunk: "own", want: "911@own; emergency"},
		{number: "1", trunk: "gone", want: "404 No Such Trunk"},
	} {
		expectPlan(t, r, Query{Number: test.number, Caller: uri(test.caller), PBX: r.PBX(test.pbx), Trunk: test.trunk}, test.want)
	}
}

func TestWithoutRoutes(t *testing.T) {
	expectPlan(t, newRouter(t, "trunk = [{name = 'a', domain = 'a'}]"), Query{Number: "1"}, "1@a")
	expectPlan(t, newRouter(t, "trunk = [{name = 'a', domain = 'a'}, {name = 'b', domain = 'b'}]"), Query{Number: "1"}, "404 No Route")
}

func TestWeights(t *testing.T) {
	r := newRouter(t, `
trunk = [
  {name = "a", domain = "a", strategy = "weight", gateway = [{address = "sip:a1"}, {address = "sip:a2", weight = 2}]},
  {name = "b", domain = "b"}, {name = "spare", domain = "spare"},
]
route = [{trunks = ["spare", "a", "b"], weights = [0, 3, 1]}]`)
	firsts := map[string]int{}
	for range 8000 {
		plan, err := r.Outbound(Query{})
		if got := sketch(plan, err, ""); strings.Count(got, "@") != 4 || !strings.HasSuffix(got, "spare") {
			t.Fatal(got)
		}
		firsts[plan.Forks[0][0][0].Address.Host]++
	}
	for host, want := range map[string]int{"a1": 2000, "a2": 4000, "b": 2000} {
		if got := firsts[host]; got < want-300 || got > want+300 { // over six standard deviations
			t.Errorf("%s was first %d times, want about %d", host, got, want)
		}
	}
}

func TestLongestPrefixWins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		digits := rapid.StringMatching("[01]{0,4}")
		number, want, found := digits.Draw(t, "number"), "", false
		var routes []Route
		for _, prefix := range rapid.SliceOf(digits).Draw(t, "prefixes") {
			routes = append(routes, Route{Prefix: prefix})
			if strings.HasPrefix(number, prefix) && len(prefix) >= len(want) {
				want, found = prefix, true
			}
		}
		if route, got := indexRoutes(routes, Outbound).find(number, sip.URI{}, ""); got != want || found != (route != nil) {
			t.Fatalf("matched %q, want %q", got, want)
		}
	})
}

func TestInbound(t *testing.T) {
	r := newRouter(t, `
pbx = [{name = "p", address = "sip:10.0.0.1:5080"}, {name = "q", address = "sip:q.example;transport=tcp"}]
trunk = [
  {name = "auto", domain = "a", username = "acct", register = true},
  {name = "uri", domain = "a", username = "acct", register = true, number_from = "request_uri"},
  {name = "to", domain = "a", number_from = "to"},
  {name = "row", domain = "a", username = "acct", contact_user = "uuid", local_user = "100", local_domain = "tenant.example"},
  {name = "at-q", domain = "a", username = "acct", local_user = "100", local_domain = "q.example"},
  {name = "off", domain = "a", disabled = true},
]
inbound = [
  {prefix = "", pbxs = ["p"], trunks = ["auto", "uri", "to", "row"]},
  {prefix = "+44", pbxs = ["q", "p"], strip = 3, prepend = "0"},
  {prefix = "7", strategy = "parallel"},
]`)
	for _, test := range []struct{ trunk, target, to, want string }{
		{"auto", "acct@edge", "555@a", "p sip:555@10.0.0.1:5080"},
		{"auto", "556@edge;transport=tls;user=phone", "555@a", "p sip:556@10.0.0.1:5080;user=phone"},
		{"auto", "edge", "555@a", "p sip:555@10.0.0.1:5080"},
		{"auto", "5%0D%0A5%40x@edge;maddr=10.9.9.9", "555@a", "p sip:5%0D%0A5%40x@10.0.0.1:5080"},
		{"uri", "acct@edge", "555@a", "p sip:acct@10.0.0.1:5080"},
		{"to", "556@edge", "555@a", "p sip:555@10.0.0.1:5080"},
		{"to", "1@edge", "+4420@a", "q sip:020@q.example;transport=tcp, p sip:020@10.0.0.1:5080"},
		{"to", "1@edge", "7@a", "p sip:7@10.0.0.1:5080 | q sip:7@q.example;transport=tcp"},
		{"row", "uuid@edge", "555@a", "p sip:100@tenant.example"},
		{"row", "555@edge", "acct@a", "p sip:555@tenant.example"},
		{"row", "555@edge", "555@a", "p sip:555@10.0.0.1:5080"},
		{"at-q", "acct@edge", "555@a", "q sip:100@q.example"},
		{"at-q", "555@edge", "555@a", "p sip:555@10.0.0.1:5080, q sip:555@q.example;transport=tcp"},
		{"off", "555@edge", "555@a", "403 Trunk Disabled"},
	} {
		plan, err := r.Inbound(r.Trunk(test.trunk), invite(test.target, test.to), "")
		if got := sketch(plan, err, ""); got != test.want {
			t.Errorf("%+v: got %s", test, got)
		}
	}
}
