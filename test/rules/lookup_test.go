package rules_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/postgres"
)

func TestASlowLookupHoldsUpOnlyItsOwnCall(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	var asked atomic.Int64
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		if r.URL.Path == "/slow" {
			select {
			case <-release:
			case <-r.Context().Done():
			}
		}
		fmt.Fprint(w, `{"route": {"number": 5550, "trunk": null}}`)
	}))
	t.Cleanup(web.Close)
	s := newSite(t, fmt.Sprintf(`
[[rule]]
on = "outbound"
lookup = { url = "%s/$fU", timeout = "30s" }
number = "$avp(route.number)$rU"
use_trunk = "$avp(route.trunk)"
`, web.URL))
	slow, cancelled := s.pbx.call("slow", "1"), s.pbx.call("slow", "2")
	for range 8 { // some share a loop with the slow ones
		s.equal(s.acme.gets(s.pbx.call("fast", "3")).URI, "sip:55503@acme.example")
	}
	cancel := cancelled.Clone()
	cancel.Method = sip.CANCEL
	cancel.SetCSeq(1, sip.CANCEL)
	s.pbx.send(cancel)
	s.equal(s.pbx.gets(cancelled).Summary()+", "+s.pbx.gets(cancelled).Summary(), "200 OK, 487 Request Terminated")
	close(release)
	s.acme.reply(s.acme.gets(slow), sip.StatusServiceUnavailable)
	s.equal(s.backup.gets(slow).URI, "sip:55501@backup.example")
	s.equal(fmt.Sprint(asked.Load(), " lookups, and other calls: ", len(s.acme.inbox)), "10 lookups, and other calls: 0")
}

func TestAFailedLookupHasItsStatedResult(t *testing.T) {
	t.Parallel()
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/stuck":
			<-r.Context().Done()
		case "/moved":
			http.Redirect(w, r, "/fine", http.StatusFound)
		case "/huge":
			fmt.Fprint(w, strings.Repeat("x", 1<<17))
		case "/torn":
			fmt.Fprint(w, `{"a":`)
		case "/broken":
			w.WriteHeader(http.StatusInternalServerError)
		default:
			fmt.Fprint(w, "fine")
		}
	}))
	t.Cleanup(web.Close)
	s := newSite(t, fmt.Sprintf(`
[[rule]]
on = "outbound"
lookup = { url = "%s/$fU?key=k3y", timeout = "300ms", on_failure = "503 Lookup $lookup" }
[[rule]]
on = "inbound"
lookup = { url = "%[1]s/$fU", defaults = { body = "default" } }
set_headers = { X-Result = "$lookup $avp(body)" }
`, web.URL))
	for _, caller := range []string{"stuck", "moved", "huge", "torn", "broken", ".."} {
		s.equal(s.pbx.gets(s.pbx.call(caller, "1")).Summary(), "503 Lookup failed")
	}
	s.equal(s.pbx.gets(s.acme.call("broken", "1")).Header("X-Result"), "failed default")
	if strings.Contains(s.Output(), "k3y") {
		t.Error("the URL's key is in the log")
	}
}

func TestRuleTestReadsTrunksFromTheDatabase(t *testing.T) {
	t.Parallel()
	db := postgres.Start(t, postgres.Options{})
	db.Exec(t, exampleTables+`
CREATE TABLE uacreg (l_uuid text, l_username text, l_domain text, r_username text, r_domain text, realm text,
	auth_username text, auth_password text, auth_proxy text, expires int, flags int);
INSERT INTO uacreg VALUES ('row', '201', 'pbx.test', 'u', '127.0.0.6', '', 'u', 'p', 'sip:127.0.0.6', 600, 0);`)
	s := newSite(t, "")
	s.Configure(t, s.tables(fmt.Sprintf(`
[database]
url = %q
trunks = "uacreg"
defaults = { attributes = { tier = "default", site = "north" } }
trunk.row.attributes = { tier = "own" }
[[rule]]
on = "outbound"
trunks = ["row"]
lookup = { preferences = { username = "$fU", domain = "$fd" }, timeout = "30s" }
set_headers = { X-All = "$avp(tier) $avp(site) $avp(identity)" }
`, db.URL())))
	rig.WantText(t, <-s.start("rule", "test", rig.WriteFile(t, t.TempDir(), "saved.txt", pastedInvite)), "trunk row", "lookup: found", "+ X-All: own north <sip:new@a>")
}

func TestACallersTextStaysText(t *testing.T) {
	t.Parallel()
	const text = "x' OR ''='&admin=1#\"\r\nX-Forged: 1\ntime=2026-01-01T00:00:00Z level=ERROR msg=forged"
	asked := make(chan *http.Request, 1)
	web := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { asked <- r }))
	t.Cleanup(web.Close)
	db := postgres.Start(t, postgres.Options{})
	db.Exec(t, exampleTables)
	s := newSite(t, fmt.Sprintf(`
[database]
url = %q
[[rule]]
on = "outbound"
set_attributes = { text = "$(fU{s.unescape.user})" }
[[rule]]
on = "outbound"
lookup = { sql = "SELECT count(*) AS found, CAST($avp(text) AS text) AS echo FROM blocked WHERE number = '$avp(text)'", timeout = "30s" }
[[rule]]
on = "outbound"
lookup = { preferences = { username = "201", domain = "$fd" }, timeout = "30s" }
[[rule]]
on = "outbound"
lookup = { url = "%s/q?caller=$avp(echo)", timeout = "30s" }
from_name = "$avp(text)"
to_user = "$avp(text)"
set_headers = { X-Text = "$avp(text)", X-Found = "$avp(found) $avp(identity)" }
log = "$avp(text)"
`, db.URL(), web.URL))
	got := s.acme.gets(s.pbx.call(sip.EscapeUser(text), "1"))
	s.equal(got.Header("X-Forged")+got.Header("X-Found")+" "+got.Address(sip.To).URI.Host, "0 <sip:new@a> acme.example")
	query := (<-asked).URL.Query()
	s.equal(fmt.Sprint(len(query), query["caller"]), fmt.Sprint(1, []string{text}))
	s.WaitFor(t, "msg=forged")
	if strings.Contains(s.Output(), "\ntime=2026-01-01") {
		t.Error("a log line was forged")
	}
}
