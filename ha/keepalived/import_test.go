package keepalived

import (
	"fmt"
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
	if got, err := Import("testdata/keepalived.conf", Choice{}); err != nil || got != string(want) {
		t.Errorf("got %v and\n%s", err, got)
	}
	got, err := Import("testdata/keepalived.conf", Choice{Instance: "VI_2"})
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
	return Import(path, Choice{ConfigID: "pbx1"})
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

const instance = "vrrp_instance a {\ninterface eth0\nvirtual_router_id 1\nvirtual_ipaddress { 192.0.2.10 }\n%s\n}\n"

func TestPasswordsAndCommandsKeepTheirBytes(t *testing.T) {
	for lines, want := range map[string]string{
		"authentication {\nauth_type PASS\nauth_pass s3$cret\n}":          "password = 's3$cret'",
		"# M\xfcller\nauthentication {\nauth_type PASS\nauth_pass zäh\n}": "password = 'zäh'",
		"authentication {\nauth_type PASS\nauth_pass z\xe4h\n}":           "k.conf:5: the password has a byte that is not UTF-8",
		"notify \"/srv/z\xe4h\"":                                          "k.conf:5: the command has a byte that is not UTF-8",
		"@pbx1 priority 7\n@^pbx1 priority 8":                             "as for the host \"pbx1\"",
	} {
		if got, err := importText(t, fmt.Sprintf(instance, lines)); !strings.Contains(fmt.Sprint(got, err), want) {
			t.Errorf("%q gave %v and\n%s", lines, err, got)
		}
	}
}

func TestWhatWouldExpandWithoutBoundIsRefused(t *testing.T) {
	doubling := func(first, next string) string {
		text := first
		for i := range 40 {
			text += fmt.Sprintf(next, i+1, i)
		}
		return text + "$V40\n"
	}

	for text, want := range map[string]string{
		doubling("$V0=x\n", "$V%d=${V%[2]d}${V%[2]d}\n"):  "more than the 1023 bytes",
		doubling("$V0=\n", "$V%d=${V%[2]d}${V%[2]d}\n"):   "more than 200000 lines",
		doubling("$V0=x\n", "$V%d=$V%[2]d \\\n$V%[2]d\n"): "nested 32 deep",
		"$A=$A\n$A":                              "does a parameter contain itself",
		"~SEQ(N, 2000000000)":                    "is a ~SEQ too long",
		"~SEQ(N, 1, 0, 5) x":                     "never reaches its end",
		"include " + strings.Repeat("{a,b}", 40): "more than 1000 files",
		strings.Repeat("#", 5<<20):               "is too large",
		fmt.Sprintf(instance, "unicast_peer {\n~SEQ(N, 2000) x\n}"): "may list 1024",
	} {
		if _, err := importText(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gave %v, want %q", text, err, want)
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
