package routing

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
)

type file struct{ Settings }

func (f *file) Validate(c conf.Checker) { f.Settings.Validate(c, false) }

func load(t testing.TB, text string) *Settings {
	t.Helper()
	f := new(file)
	if err := conf.Decode("test.toml", []byte(text), f); err != nil {
		t.Fatal(err)
	}
	return &f.Settings
}

func newRouter(t testing.TB, text string) *Router {
	t.Helper()
	nowhere := resolve.Settings{DNSServers: []netip.AddrPort{{}}}
	r, s := New(resolve.New(nowhere), slog.New(slog.DiscardHandler)), load(t, text)
	r.Configure(s, s.Trunks)
	return r
}

func uri(text string) sip.URI {
	parsed, _ := sip.ParseURI("sip:" + text)
	return parsed
}

// endpoint reads "udp:10.0.0.1:5060".
func endpoint(text string) sip.Endpoint {
	name, address, _ := strings.Cut(text, ":")
	transport, _ := sip.ParseTransport(name)
	return sip.Endpoint{Transport: transport, Addr: netip.MustParseAddrPort(address)}
}

func invite(target, to string) *sip.Message {
	return sip.NewRequest(sip.INVITE, uri(target), sip.Address{URI: uri("5550199@far.example")}, sip.Address{URI: uri(to)})
}

// sketch writes a plan with ";" between parallel forks, "|" between serial forks and "," between targets.
func sketch(plan Plan, err error, number string) string {
	if err != nil {
		return err.Error()
	}
	var parallels []string
	for _, parallel := range plan.Forks {
		var serials []string
		for _, serial := range parallel {
			var targets []string
			for _, t := range serial {
				if t.PBX != nil {
					targets = append(targets, t.PBX.Name+" "+t.URI.String())
				} else {
					targets = append(targets, t.Dial(number)+"@"+t.Address.Host)
				}
			}
			serials = append(serials, strings.Join(targets, ", "))
		}
		parallels = append(parallels, strings.Join(serials, " | "))
	}
	if plan.Emergency {
		parallels = append(parallels, "emergency")
	}
	return strings.Join(parallels, "; ")
}

func expectPlan(t *testing.T, r *Router, q Query, want string) {
	t.Helper()
	plan, err := r.Outbound(q)
	if got := sketch(plan, err, q.Number); got != want {
		t.Errorf("%+v\n got %s\nwant %s", q, got, want)
	}
}

func TestBadSettings(t *testing.T) {
	const a = "trunk = [{name = 'a', domain = 'a'}]\n"
	for text, want := range map[string]string{
		"trunk = [{name = 'a', domain = 'a'}, {name = 'a', domain = 'b'}]":  "used twice",
		"pbx = [{address = 'sip:p'}, {address = 'sip:p'}]":                  "used twice",
		a + "pbx = [{address = 'sip:a'}]":                                   "is the address of the PBX",
		a + "route = [{trunks = ['b']}]":                                    `no trunk "b"`,
		a + "inbound = [{pbxs = ['p']}]":                                    `no PBX "p"`,
		a + "route = [{prefixes = [], trunks = ['a']}]":                     "list is empty",
		a + "route = [{prefix = '1'}]":                                      "trunks: missing",
		a + "route = [{prefix = '^1', trunks = ['a']}]":                     "not part of a number",
		a + "route = [{prepend = '0 0', trunks = ['a']}]":                   "not part of a number",
		a + "route = [{prefix = '1', prefixes = ['2'], trunks = ['a']}]":    "keep one",
		a + "route = [{trunks = ['a'], weights = [1, 2]}]":                  "one for each",
		a + "route = [{trunks = ['a'], strip = -1}]":                        "out of range",
		a + "route = [{trunks = ['a'], callers = ['sip:1@a']}]":             "not a caller",
		a + "route = [{trunks = ['a']}, {prefixes = [''], trunks = ['a']}]": "route 1 already takes",
	} {
		if err := conf.Decode("test.toml", []byte(text), new(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v, want %q", text, err, want)
		}
	}
	fromDatabase := Settings{Routes: []Route{{Trunks: []string{"row"}}}}
	if err := conf.Check(func(c conf.Checker) { fromDatabase.Validate(c, true) }); err != nil {
		t.Errorf("a route to a database's trunk: %v", err)
	}
}

// BenchmarkCall routes one call out and one in, with few peers and with many.
func BenchmarkCall(b *testing.B) {
	for _, trunks := range []int{2, 10000} {
		var text strings.Builder
		text.WriteString("[[pbx]]\naddress = 'sip:10.0.0.9'\n")
		for i := range trunks {
			fmt.Fprintf(&text, "[[trunk]]\nname = 't%d'\ndomain = '10.0.0.1'\nusername = 'u%[1]d'\n[[route]]\ntrunks = ['t%[1]d']\nprefixes = [", i)
			for digit := range 10 {
				fmt.Fprintf(&text, "'1%05d%d',", i, digit)
			}
			text.WriteString("]\n")
		}
		r := newRouter(b, text.String())
		pbx, carrier, request := endpoint("udp:10.0.0.9:5060"), endpoint("udp:10.0.0.1:5060"), invite("u1@edge", "555@edge")
		b.Run(fmt.Sprint(trunks, " trunks"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, outErr := r.Outbound(Query{Number: "10000135550", PBX: r.Identify(pbx, request).PBX})
				_, inErr := r.Inbound(r.Identify(carrier, request).Trunk, request, "")
				if outErr != nil || inErr != nil {
					b.Fatal(outErr, inErr)
				}
			}
		})
	}
}
