package sipedge

import (
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/trunk"
)

func (s *Settings) validateMedia(c conf.Checker) {
	media.ValidateAll(c.Key("rtpengine"), s.Relays)
	if len(s.Relays) > 0 && s.Edge == nil {
		c.Key("rtpengine").Errorf(`only the edge uses it; add an [edge] table with listen = ["udp:ADDRESS:5070"]`)
	}

	for i, t := range s.Trunks {
		s.checkRelayed(c.Key("trunk").Index(i), t.Media)
	}
	if s.Database != nil {
		s.checkRelayed(c.Key("database").Key("defaults"), s.Database.Defaults.Media)
		for name, options := range s.Database.Named {
			s.checkRelayed(c.Key("database").Key("trunk").Key(name), options.Media)
		}
	}
}

// checkRelayed reports what would make a trunk's relayed calls fail.
func (s *Settings) checkRelayed(c conf.Checker, m trunk.Media) {
	if !m.UsesRelay() {
		return
	}
	if s.Edge != nil && s.Edge.TokenVersion == 1 {
		c.Key("media").Errorf("a token of version 1 cannot name a relay; remove edge.token_version once both nodes are upgraded")
	}

	hasSet := func(set int) bool {
		return slices.ContainsFunc(s.Relays, func(relay media.Settings) bool { return relay.Set == set })
	}
	switch {
	case s.Database != nil && s.Database.RTPEngine != "":
	case len(s.Relays) == 0:
		c.Key("media").Errorf(`there is no relay; add [[rtpengine]] with address = "udp:127.0.0.1:2223"`)
	case hasSet(m.RelaySet):
	case m.RelaySet == 0:
		c.Key("media").Warnf("no [[rtpengine]] is in set 0, so a call has no relay unless a rule chooses a set; add one")
	default:
		c.Key("rtpengine_set").Warnf("no [[rtpengine]] is in set %d, so calls use set 0; add one, or remove this key", m.RelaySet)
	}
}
