package rig

import (
	"os"
	"os/exec"
	"testing"
)

// Kamailio is the command line of a Kamailio that stays in the foreground, and logs to standard error.
func Kamailio(t testing.TB, script string, args ...string) []string {
	t.Helper()
	return append([]string{Tool(t, "kamailio"), "-DD", "-E", "-Y", t.TempDir(), "-f", script}, args...)
}

// StartKamailio runs that command line.
func StartKamailio(t testing.TB, script string, args ...string) *Process {
	t.Helper()
	line := Kamailio(t, script, args...)
	return Start(t, exec.Command(line[0], line[1:]...))
}

// KamailioSchema is the tables as Debian's package creates them, for "mysql" or "postgres".
func KamailioSchema(t testing.TB, dialect string) (statements string) {
	t.Helper()
	for _, module := range []string{"standard", "uac", "dispatcher"} {
		text, err := os.ReadFile("/usr/share/kamailio/" + dialect + "/" + module + "-create.sql")
		Must(t, err)
		statements += string(text)
	}
	return statements
}
