package insight

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/agent/page"
	"pbxmate/ha"
	"pbxmate/ha/election"
	"pbxmate/ha/health"
)

// Real nodes live in network namespaces, out of the browser's reach, so their status is given here.
func TestPageShowsFailover(t *testing.T) {
	now := time.Now()
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { page.Write(w, http.StatusOK) })
	type data struct {
		agent.HAStatus
		Started time.Time `json:"started"`
		Now     time.Time `json:"now"`
	}
	mux.Handle("/page/data", api.Query(func(*http.Request) (data, error) {
		return data{agent.HAStatus{HA: &ha.Status{
			State: election.Standby, Reason: "switchover", Addresses: []netip.Prefix{netip.MustParsePrefix("192.0.2.10/24")},
			Peers:  []ha.PeerStatus{{Address: netip.MustParseAddr("192.0.2.12"), State: "master"}},
			Checks: []health.Status{{Name: "script", Error: markup}},
			Transitions: []ha.Transition{
				{Time: now.Add(-time.Hour), From: election.Standby, To: election.Master, Reason: "the master fell silent", Recovery: &ha.Recovery{Legs: 12, Done: true}},
				{Time: now, From: election.Master, To: election.Standby, Reason: "switchover"},
			},
		}}, now, now}, nil
	}))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	b := open(t, server.URL+"/#token=any")
	b.shows(".tile", "standby", "the master is 192.0.2.12")
	b.shows("#failover", "192.0.2.10/24 (not on this node)", "the master fell silent", "12 legs", markup)
	b.shows("#failover tbody tr", "switchover")
	b.want(noMarkupRan)
	b.shoot("failover")
}
