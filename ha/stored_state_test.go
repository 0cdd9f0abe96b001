package ha

import (
	"testing"
)

// An upgrade finds this file. Never change it: add a sample for a new version.
func TestStoredStateOfVersion1Opens(t *testing.T) {
	file := stateFile{path: "testdata/ha-1.json"}
	if got, err := file.load(); err != nil || got != (storedState{Version: 1, Term: 7, HoldsCalls: true, Maintenance: true}) {
		t.Errorf("got %+v, %v", got, err)
	}
}
