package rig

import (
	"os"
	"testing"
)

// Released is the path of a build of the last release. Without one, the test is skipped.
func Released(t testing.TB) string {
	t.Helper()
	path := os.Getenv("PBXMATE_BASELINE")
	if path == "" {
		t.Skip("set PBXMATE_BASELINE to a build of the last release")
	}
	return path
}
