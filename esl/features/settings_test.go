package features

import (
	"slices"
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

func decode(tables string) (settings Settings, err error) {
	err = conf.Decode("test.toml", []byte(tables), &settings)
	return settings, err
}

const socket = "[freeswitch]\npassword = \"x\"\n"

func TestMistakesAreNamed(t *testing.T) {
	for tables, want := range map[string]string{
		"[freeswitch]":                                                    "freeswitch.password",
		"[caller_id]":                                                     "add a [freeswitch] table",
		socket + `address = "localhost"`:                                  "with a port",
		socket + "[parking]":                                              "there are none",
		socket + "[parking]\nslots = [\"*780-9\"]":                        "both ends in full",
		socket + "[parking]\nslots = [\"*789-*780\"]":                     "the lower first",
		socket + "[parking]\nslots = [\"park+1\"]":                        "not a slot",
		socket + "[parking]\nslots = [\"1-5\", \"3\"]":                    "3 is listed twice",
		socket + "[parking]\nslots = [\"1\"]\nfirst_free = \"1\"":         "a number of its own",
		socket + "[parking]\nslots = [\"1\"]\nfallback = \"1 XML other\"": "parking.fallback",
		socket + "[recording]\nmask = \"11\"":                             "not a code",
		socket + "[recording]\nunmask = \"*12\"":                          "neither begins the other",
		socket + "[recording]\nmode = \"mute\"":                           "recording.mode",
		socket + "[caller_id]\nname_template = \"{nam}\"":                 "unknown placeholder",
		socket + "[caller_id]\ndomains = [\"a b\"]":                       "not a domain",
	} {
		if _, err := decode(tables); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", tables, err, want)
		}
	}
}

func TestRangesOfSlotsAreWrittenOut(t *testing.T) {
	settings, err := decode(socket + "[parking]\nslots = [\"*771\", \"098 - 100\"]")
	if want := []string{"*771", "098", "099", "100"}; err != nil || !slices.Equal(settings.Parking.Slots, want) {
		t.Errorf("got %q, %v, want %q", settings.Parking.Slots, err, want)
	}
}
