package metrics

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pbxmate/agent/events/webhook"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/ha/health"
	"pbxmate/ha/recovery"
	"pbxmate/ha/vrrp"
	"pbxmate/internal/counters"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/test/rig"
)

func everything() Snapshot {
	some := counters.Counts{"reason": 1}
	return Snapshot{
		Webhooks: webhook.Statuses{{Name: "crm", Lost: map[webhook.Loss]uint64{webhook.Expired: 1}}},
		Edge: &Edge{
			Status: &sipedge.Status{
				PBXs: make([]sipedge.PBXStatus, 1), CallsEnded: some, Refused: some, Dropped: some,
				Database: new(catalog.Status), Cluster: new(cluster.Status),
				Budgets: []budget.Totals{{Name: "b"}}, Mirrored: new(true),
				Media: &media.Status{Relays: make([]media.RelayStatus, 1)},
			},
			Trunks: sipedge.Trunks{{Name: "not UTF-8 \xff", MaxCalls: 1, Registration: &register.Status{State: register.Failed}}},
			Rules:  sipedge.Rules{{Name: "rule"}}, Calls: NewCalls(nil), HEP: new(HEP),
		},
		FreeSWITCH: &features.Status{Parking: new(features.ParkingStatus), Recording: new(features.RecordingStatus)},
		HA: &ha.Status{
			Witnesses: make([]ha.WitnessStatus, 1), Checks: make([]health.Status, 1), Lease: new(ha.LeaseStatus), Bridge: new(recovery.BridgeStatus),
			Dropped:   map[vrrp.Drop]uint64{vrrp.DropMalformed: 1},
			CallsLost: map[recovery.Reason]uint64{recovery.Reasons[0]: 1},
		},
	}
}

func names(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return found
}

func scrape(snapshot func() Snapshot) string {
	reply := httptest.NewRecorder()
	handler := Handler(Settings{MaxTrunks: 1}, slog.New(slog.DiscardHandler), snapshot)
	handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return reply.Body.String()
}

func TestAScrapeThatPanicsStillShowsThePanic(t *testing.T) {
	before := fault.Counts()["daemon"]

	text := scrape(func() Snapshot { panic("planted") })

	rig.WantText(t, text, fmt.Sprintf("pbxmate_panics_total{part=\"daemon\"} %d\n", before+1))
	parts := names(`pbxmate_panics_total\{part="(\w+)"`, text)
	if !slices.Equal(parts, []string{"daemon", "edge", "freeswitch", "ha"}) {
		t.Errorf("the parts are %q", parts)
	}
}

func TestManualAndAlertsNameRealMetrics(t *testing.T) {
	served := names(`# TYPE pbxmate_(\w+)`, scrape(everything))

	manual, err := os.ReadFile("../../docs/api.md")
	rig.Must(t, err)
	_, table, _ := strings.Cut(string(manual), "| Metric |")
	table, _, _ = strings.Cut(table, "\n\n")
	if listed := names("(?m)^\\| `(\\w+)`", table); !slices.Equal(listed, served) {
		t.Errorf("docs/api.md lists\n%v\nbut these are served:\n%v", listed, served)
	}
	alerts, err := os.ReadFile("../../docs/alerts.yml")
	rig.Must(t, err)
	for _, name := range names(`pbxmate_(\w+)`, string(alerts)) {
		if !slices.Contains(served, name) {
			t.Errorf("an alert uses %s, which is not served", name)
		}
	}
}
