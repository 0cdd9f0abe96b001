package observability

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/agent/page"
	"pbxmate/ha"
	"pbxmate/ha/election"
	"pbxmate/ha/health"
	"pbxmate/ha/recovery"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
)

func TestPageAndMetricsFollowARealPair(t *testing.T) {
	p := pair.New(t)
	p.Start(t, pair.Table)
	page := reach(t, p.B)
	b := open(t, page+"/#token=test-token")
	b.shows(".tile", "standby", "the master is "+p.A.Address)
	b.shows("#failover", pair.Floating+"/24 (not on this node)", pair.GatewayHost)

	p.A.Cut(t)
	b.shows("#failover", pair.Floating+"/24 (on this node)", p.A.Address+" fell silent")
	b.shoot("pair")
	client, err := api.NewClient(api.Settings{Listen: strings.TrimPrefix(page, "http://"), Token: "test-token"}, "")
	rig.Must(t, err)
	body, err := client.Open(t.Context(), http.MethodGet, "/metrics", nil)
	rig.Must(t, err)
	defer body.Close()
	metrics, err := io.ReadAll(body)
	rig.Must(t, err)
	for _, want := range []string{
		`ha_state{state="master"} 1`, "ha_serving 1", "ha_promotions_total 1", `ha_peers{state="silent"} 1`,
	} {
		if !strings.Contains(string(metrics), "\npbxmate_"+want+"\n") {
			t.Errorf("the metrics lack %s", want)
		}
	}
}

// reach gives a node's API an address outside its namespace.
func reach(t *testing.T, node *pair.Node) string {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: pair.API})
	proxy.Transport = node.Transport()
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return server.URL
}

// A recovery needs FreeSWITCH, so this status is given.
func TestPageShowsRecoveriesAndFailedChecks(t *testing.T) {
	now := time.Now()
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { page.Write(w, http.StatusOK) })
	type data struct {
		agent.Status
		Now time.Time `json:"now"`
	}
	mux.Handle("/page/data", api.Query(func(*http.Request) (data, error) {
		return data{agent.Status{Started: now, HA: &ha.Status{
			State: election.Standby, Reason: "switchover", Addresses: []netip.Prefix{netip.MustParsePrefix("192.0.2.10/24")},
			Peers:  []ha.PeerStatus{{Address: netip.MustParseAddr("192.0.2.12"), State: "master"}},
			Checks: []health.Status{{Name: "script", Error: markup}},
			Transitions: []ha.Transition{
				{Time: now.Add(-time.Hour), From: election.Standby, To: election.Master, Reason: "the master fell silent",
					Recovery: &ha.Recovery{Legs: 12, Done: true, Calls: &recovery.Outcome{Recovered: 6, Lost: map[recovery.Reason]int{recovery.NoResponse: 2}}}},
				{Time: now, From: election.Master, To: election.Standby, Reason: "switchover"},
			},
		}}, now}, nil
	}))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	b := open(t, server.URL+"/#token=any")
	b.shows(".tile", "standby", "the master is 192.0.2.12")
	b.shows("#failover", "192.0.2.10/24 (not on this node)", "the master fell silent", "6 calls, 12 legs", "2 ended: no response", markup)
	b.shows("#failover tbody tr", "switchover")
	b.want(noMarkupRan)
	b.shoot("failover")
}
