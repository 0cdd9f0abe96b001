package observability

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pbxmate/test/rig"
)

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.Command(rig.Tool(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestMetricsCountCallsAndBoundTheirLabels(t *testing.T) {
	s := newSite(t, "Ann", "[metrics]\nmax_trunks = 3\n"+manyTrunks(50))
	s.answeredCall(t, "15550100").Hangup(t)
	s.refusedCall(t, "442079460000")
	s.answeredCall(t, "15550101")
	s.awaitRecords(t, 2)
	text := scrape(t, s.Daemon)
	rig.WantText(t, text,
		"pbxmate_active_calls 1\n",
		`pbxmate_calls_total{direction="outbound",outcome="answered"} 1`,
		`pbxmate_trunk_calls_total{direction="outbound",outcome="failed",trunk="backup"} 1`,
		`pbxmate_call_causes_total{cause="caller_hung_up"} 1`,
		`pbxmate_trunk_active_calls{trunk="acme"} 1`, `pbxmate_trunk_max_calls{trunk="acme"} 10`,
		`pbxmate_trunk_registered{trunk="backup"} 0`, `pbxmate_registrations{state="failed"} 1`,
		"pbxmate_post_dial_delay_seconds_count 1\n", "pbxmate_trunks 52\n", "pbxmate_trunks_unlabelled 49\n", `trunk="t00000"`)
	wantNone(t, text, "t00001", "15550100")
	promtool(t, text, "check", "metrics")
}

func TestAlertRules(t *testing.T) {
	promtool(t, "", "check", "rules", filepath.Join(rig.Root(t), "docs", "alerts.yml"))
	promtool(t, "", "test", "rules", "testdata/alerts_test.yml")
}
