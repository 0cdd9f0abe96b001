package features

import (
	"errors"
	"slices"

	"pbxmate/esl"
	"pbxmate/esl/callerid"
	"pbxmate/esl/dialplan"
	"pbxmate/esl/parking"
	"pbxmate/esl/recording"
	"pbxmate/esl/userheader"
	"pbxmate/internal/conf"
)

// Settings are the tables of FreeSWITCH and of the call features. Each is nil when absent.
type Settings struct {
	FreeSWITCH *esl.Settings        `toml:"freeswitch"`
	CallerID   *callerid.Settings   `toml:"caller_id"`
	Parking    *parking.Settings    `toml:"parking"`
	Recording  *recording.Settings  `toml:"recording"`
	UserHeader *userheader.Settings `toml:"user_header"`
}

type feature interface {
	Validate(conf.Checker)
	Dialplan() []dialplan.Extension
}

// each visits the features that are on.
func (s *Settings) each(visit func(table string, f feature)) {
	if s.CallerID != nil {
		visit("caller_id", s.CallerID)
	}
	if s.Parking != nil {
		visit("parking", s.Parking)
	}
	if s.Recording != nil {
		visit("recording", s.Recording)
	}
	if s.UserHeader != nil {
		visit("user_header", s.UserHeader)
	}
}

// Validate reports bad values and fills in defaults. It stands at the top of the file.
func (s *Settings) Validate(c conf.Checker) {
	if s.FreeSWITCH != nil {
		s.FreeSWITCH.Validate(c.Key("freeswitch"))
	}
	s.each(func(table string, f feature) {
		if s.FreeSWITCH == nil {
			c.Key(table).Errorf("this feature needs the event socket; add a [freeswitch] table with its password")
		}
		f.Validate(c.Key(table))
	})
}

// Dialplan is the extensions of the features that are on, in order.
func (s *Settings) Dialplan() ([]dialplan.Extension, error) {
	var extensions []dialplan.Extension
	s.each(func(_ string, f feature) { extensions = append(extensions, f.Dialplan()...) })
	if len(extensions) == 0 {
		return nil, errors.New("no call feature is on; add a [caller_id], [parking], [recording] or [user_header] table")
	}
	extensions = append(extensions, dialplan.Domain())
	slices.SortStableFunc(extensions, func(a, b dialplan.Extension) int { return int(a.Stage - b.Stage) })
	return extensions, nil
}
