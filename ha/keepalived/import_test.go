package keepalived

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

func TestImport(t *testing.T) {
	want, err := os.ReadFile("testdata/imported.toml")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Import("testdata/keepalived.conf", ""); err != nil || got != string(want) {
		t.Errorf("got %v and\n%s", err, got)
	}
	got, err := Import("testdata/keepalived.conf", "VI_2")
	for _, line := range []string{"version = 3\n", "interval = '250ms'\n", "preempt = true\n", "addresses of VI_1"} {
		if err != nil || !strings.Contains(got, line) {
			t.Errorf("VI_2 lacks %q: %v\n%s", line, err, got)
		}
	}
}

func importText(t *testing.T, text string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "k.conf")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Import(path, "")
}

func TestMistakesNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                                     "has no vrrp_instance",
		"\nvrrp_instance a {":                  "k.conf:2: the block of vrrp_instance is never closed",
		"}":                                    "k.conf:1: this } belongs to no block",
		"notify \"a":                           "k.conf:1: a quote is never closed",
		"include k.conf":                       "does a file include itself",
		"vrrp_instance a {\npriority high\n}":  "k.conf:2: priority needs a whole number",
		"vrrp_instance a {\nadvert_int 1m\n}":  "k.conf:2: advert_int needs a number of seconds",
		"vrrp_instance a {\ninterface eth0\n}": "ha.router_id: missing",
	} {
		if _, err := importText(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func FuzzImport(f *testing.F) {
	sample, err := os.ReadFile("testdata/keepalived.conf")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(strings.Replace(string(sample), "include", "#", 1))
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "include") {
			t.Skip("it would read this machine's files")
		}
		if table, err := importText(t, text); err == nil {
			if err := conf.Decode("imported", []byte(table), new(imported)); err != nil {
				t.Fatalf("the table is not valid: %v\n%s", err, table)
			}
		}
	})
}
