package catalog

import (
	"strings"
	"testing"

	"pbxmate/internal/conf"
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
