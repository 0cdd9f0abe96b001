package routing

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pbxmate/conf"
)

func TestReferenceLoadsAndHasEveryKey(t *testing.T) {
	text, err := os.ReadFile("../../docs/reference/trunks.toml")
	if err != nil {
		t.Fatal(err)
	}
	load(t, string(text))
	var table string
	var listed []string
	for _, match := range regexp.MustCompile(`(?m)^(?:\[\[(.+)\]\]|(?:# )?(\w+) = )`).FindAllStringSubmatch(string(text), -1) {
		if match[1] != "" {
			table = match[1]
		} else {
			listed = append(listed, table+"."+match[2])
		}
	}
	slices.Sort(listed)
	if got, want := slices.Compact(listed), conf.Keys(new(file)); !slices.Equal(got, want) {
		t.Errorf("the reference has\n%s\nthe settings have\n%s", strings.Join(got, " "), strings.Join(want, " "))
	}
}
