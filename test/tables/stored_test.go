package tables

import (
	"fmt"
	"os"
	"testing"

	"pbxmate/test/rig"
)

// An upgrade finds such a state_dir. Never change it: add a folder for a new version.
func TestStateOfVersion1Opens(t *testing.T) {
	e := startEdge(t, "")
	e.Kill()
	rig.Must(t, os.RemoveAll(e.StateDir))
	rig.Must(t, os.CopyFS(e.StateDir, os.DirFS("testdata/state-1")))
	e.Configure(t, e.head+fmt.Sprintf("[[pbx]]\naddress = 'sip:127.0.0.2'\n[database]\nurl = 'mysql://127.0.0.1:%d/away'\ntrunks = 'uacreg'\n", rig.FreePort(t)))
	e.Restart(t)

	equal(t, "the stored trunks", e.names(t), "busy off")
	equal(t, "the account", e.trunk(t, "busy").Username, "auth-busy")
	equal(t, "the calls in the journal", e.trunk(t, "busy").Calls, 1)
	equal(t, "the trunk that was disabled", e.trunk(t, "off").Disabled, true)
}
