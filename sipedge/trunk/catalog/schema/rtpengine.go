package schema

import "pbxmate/sipedge/media"

// RTPEngine is Kamailio's table of media relays.
var RTPEngine = Layout{
	Order:    "id",
	Required: []string{"url"},
	Optional: []string{"setid", "weight", "disabled"},
}

// RelayOf converts a row, and leaves it to be validated.
func RelayOf(row Row) (media.Settings, error) {
	r := &reader{Row: row}
	relay := media.Settings{Set: r.number("setid"), Disabled: r.number("disabled") != 0}
	if r.Get("weight") != "" {
		relay.Weight = new(r.number("weight"))
	}

	if err := relay.Address.UnmarshalText([]byte(r.need("url"))); err != nil {
		r.fail("url", "%v", err)
	}
	return relay, r.err
}
