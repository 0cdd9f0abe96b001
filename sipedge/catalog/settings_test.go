package catalog

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pbxmate/conf"
	"pbxmate/sipedge/cluster"
)

type reference struct {
	Database Settings         `toml:"database"`
	Cluster  cluster.Settings `toml:"cluster"`
}

func (r *reference) Validate(c conf.Checker) {
	r.Database.Validate(c.Key("database"))
	r.Cluster.Validate(c.Key("cluster"))
}

func TestReferenceLoadsAndHasEveryKey(t *testing.T) {
	text, err := os.ReadFile("../../docs/reference/database.toml")
	if err == nil {
		err = conf.Decode("database.toml", text, new(reference))
	}
	if err != nil {
		t.Fatal(err)
	}
	table, written := "", []string{"database.trunk"}
	for _, match := range regexp.MustCompile(`(?m)^(?:\[(.+)\]|(?:# )?(\w+) = )`).FindAllStringSubmatch(string(text), -1) {
		if match[1] != "" {
			table = strings.Replace(match[1], "trunk.acme", "defaults", 1)
		} else {
			written = append(written, table+"."+match[2])
		}
	}
	slices.Sort(written)
	if written, keys := slices.Compact(written), conf.Keys(new(reference)); !slices.Equal(written, keys) {
		t.Errorf("\nwritten %v\nin code %v", written, keys)
	}
}

func TestBadSettings(t *testing.T) {
	const good = "[database]\nurl = 'mysql://u:hunter2@db/k'\ntrunks = 'uacreg'\n"
	for text, want := range map[string]string{
		"[database]\ntrunks = 'uacreg'":                 "database.url: missing",
		"[database]\nurl = 'oracle://u:hunter2@db/k'":   "not a known kind",
		"[database]\ntrunks = 'subscriber'":             `"subscriber" is not known`,
		good + "table = 'a; drop table b'":              "not a plain SQL name",
		good + "[database.defaults]\nmax_calls = -1":    "database.defaults.max_calls",
		good + "[database.defaults]\nnumbers = ['1']":   "belongs to one trunk",
		good + "[database.trunk.a]\nstrategy = 'dice'":  "5: database.trunk.a.strategy",
		good + "[database.trunk.a]\nmax_call = 1":       "unknown key",
		good + "[database.trunk.a]\ndispatcher_set = 0": "no sets are read",
		good + "[cluster]\nredis = 'http://:hunter2@r'": "not a Redis URL",
	} {
		if err := conf.Decode("t.toml", []byte(text), new(reference)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngave %v, want %q and no password", text, err, want)
		}
	}
}
