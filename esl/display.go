package esl

import "time"

// FreeSWITCH's own update may come after ours, and while it is unanswered FreeSWITCH drops ours. So ours is
// repeated, at intervals that double as a retransmission's do. FreeSWITCH never sends the same party twice in a row.
const (
	firstDisplayDelay = 500 * time.Millisecond
	lastDisplayDelay  = 4 * time.Second
)

// AllowDisplayUpdates lifts FreeSWITCH's limit of updates to the brands that it knows. It
// must come before the bridge, since an update that was withheld still counts as sent.
func (s *Switch) AllowDisplayUpdates(leg *Leg) { s.SetVar(leg, "update_ignore_ua", "true") }

// HideNumber stops FreeSWITCH's own updates of a leg's display, which ignore that a number is withheld.
func (s *Switch) HideNumber(leg *Leg) { s.SetVar(leg, "ignore_display_updates", "true") }

// ShowPartner makes a user's phone show the party that it has just been bridged to.
func (s *Switch) ShowPartner(leg, partner *Leg) { s.showPartnerAfter(firstDisplayDelay, leg, partner) }

func (s *Switch) showPartnerAfter(delay time.Duration, leg, partner *Leg) {
	s.After(delay, func() {
		if s.Partner(leg) != partner {
			return
		}
		fresh := s.Refresh(partner.UUID)
		if fresh == nil {
			return
		}

		s.SetVar(leg, "ignore_display_updates", "")
		s.Run("uuid_display " + leg.UUID + " " + Quote(Quote(partner.Party.Name)+"|"+partner.Party.Number))
		if partner.Party.Withheld {
			s.HideNumber(leg)
		}

		if delay < lastDisplayDelay {
			s.showPartnerAfter(2*delay, leg, partner)
		}
	})
}
