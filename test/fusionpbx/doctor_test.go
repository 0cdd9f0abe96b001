package fusionpbx_test

import (
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/fusionpbx"
)

func TestDoctor(t *testing.T) {
	pbx := fusionpbx.Start(t, allFeatures)
	reinstall := func(parking string) {
		pbx.Daemon.Reload(t, pbx.Table()+"[caller_id]\n[recording]\n[parking]\n"+parking)
		pbx.Command(t, "fusionpbx", "install", "--all")
	}
	faults := func() string {
		report, err := pbx.Daemon.Command(t, "doctor")
		if err == nil {
			t.Errorf("doctor finds no fault:\n%s", report)
		}
		return report
	}
	move := func(order string) {
		pbx.Query(t, `update v_dialplans set dialplan_order = $1 where dialplan_name = 'pbxmate_parking' returning 1`, order)
	}

	rig.WantText(t, pbx.Command(t, "doctor"), `set first_free = "*5900"`)
	for _, parking := range []string{"slots = [\"*5901-*5999\"]\nfirst_free = \"*5900\"", `slots = ["*771", "*780-*789", "701"]`} {
		reinstall(parking)
		if report := pbx.Command(t, "doctor"); strings.Contains(report, "first_free") || strings.Contains(report, "are old") {
			t.Errorf("with %s:\n%s", parking, report)
		}
	}

	move("469")
	rig.WantText(t, faults(), "intercept-ext takes **701 before parking does")
	move("9")
	rig.WantText(t, faults(), "pbxmate_parking comes before caller-details")
	reinstall(`slots = ["*9170"]`)
	rig.WantText(t, faults(), "talking clock time has *9170 too")
}
