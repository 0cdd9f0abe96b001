package trace

// callSet forgets a call when it has aged twice since it was added.
type callSet struct{ young, old map[uint64]struct{} }

func (s *callSet) add(call uint64) {
	if s.young == nil {
		s.young = map[uint64]struct{}{}
	}
	s.young[call] = struct{}{}
}

func (s *callSet) has(call uint64) bool {
	_, young := s.young[call]
	_, old := s.old[call]
	return young || old
}

func (s *callSet) age() { s.young, s.old = nil, s.young }
