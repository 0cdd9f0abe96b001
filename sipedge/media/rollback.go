package media

// Rejected puts the session back as it was before a request whose offer has failed (RFC 3261 section 14.1).
// rtpengine acts on an offer at once, so that a refused T.38 or hold would otherwise leave the call silent.
func (s *Session) Rejected(requester Party, cseq uint32) {
	s.call.Then(func() {
		failed := s.pending[requester]
		if failed == nil || failed.inResponse || failed.cseq != cseq {
			return
		}
		s.pending[requester] = nil

		if s.state == open {
			s.replay(s.rollback(requester))
		}
	})
}

// replayed is one command of a rollback.
type replayed struct {
	role        role
	description description
}

func (s *Session) rollback(requester Party) (commands []replayed) {
	pbx, carrier := s.agreed[PBX], s.agreed[Carrier]
	if pbx != nil && carrier != nil {
		if s.policy == mustSecure {
			// rtpengine may have dropped the key that the carrier has. It takes it back from an offer that shows it.
			withKey := *pbx
			withKey.sdp = pbx.relayed
			commands = append(commands, replayed{offer, withKey})
		}
		commands = append(commands, replayed{offer, *pbx}, replayed{answer, *carrier})
	}

	// After glare (section 14.2), the other party's offer may still be answered.
	if crossing := s.pending[requester.other()]; crossing != nil {
		commands = append(commands, replayed{offer, *crossing})
	}
	return commands
}

func (s *Session) replay(commands []replayed) {
	if len(commands) == 0 {
		return
	}

	s.ask(commands[0].role, commands[0].description, func(_ string, err error) {
		if err == nil {
			s.replay(commands[1:])
		}
	})
}
