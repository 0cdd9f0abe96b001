package agent

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

var (
	tableLine = regexp.MustCompile(`^(?:# ?)?\[\[?([a-z_.]+)\]\]?\s*(#.*)?$`)
	keyLine   = regexp.MustCompile(`^(?:# ?)?([a-z0-9_]+) = `)
)

// A key counts whether it is set or commented out.
func TestReferenceHasEveryKeyAndLoads(t *testing.T) {
	paths, _ := filepath.Glob("../docs/reference/*.toml") // daemon.toml sorts first, as its top-level keys must
	var documented []string
	var whole strings.Builder
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		whole.Write(text)

		table := ""
		for line := range strings.SplitSeq(string(text), "\n") {
			if match := tableLine.FindStringSubmatch(line); match != nil {
				// A named trunk takes the same keys as the defaults.
				table = strings.Replace(match[1], "database.trunk.acme", "database.defaults", 1) + "."
				documented = append(documented, strings.TrimSuffix(match[1], ".acme"))
			} else if match := keyLine.FindStringSubmatch(line); match != nil {
				documented = append(documented, table+match[1])
			}
		}
	}

	keys := conf.Keys(new(Config))
	for _, key := range keys {
		if !slices.Contains(documented, key) {
			t.Errorf("%s is not in the reference", key)
		}
	}

	for _, name := range documented {
		related := func(key string) bool {
			return key == name || strings.HasPrefix(key, name+".") || strings.HasPrefix(name, key+".")
		}
		if !slices.ContainsFunc(keys, related) {
			t.Errorf("%s is in the reference, and not in the code", name)
		}
	}

	if err := conf.Decode("reference.toml", []byte(whole.String()), new(Config)); err != nil {
		t.Error(err)
	}
}
