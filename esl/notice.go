package esl

// NoticeKind is something that a feature has done to a call.
type NoticeKind int

// The kinds.
const (
	ShownOther NoticeKind = iota // the leg's phone shows Other in place of who dialled it
	Parked
	Retrieved
	ParkTimedOut
	LeftSlot
	Masked
	Unmasked
	MaskFailed
)

// Notice lets one feature hear what another has done.
type Notice struct {
	Kind  NoticeKind
	Leg   *Leg
	Other *Leg
	User  Extension // who parked or retrieved
	Slot  string
	By    string // who asked for a mask
}

// Notify passes a notice to OnNotice, if that is set.
func (s *Switch) Notify(n Notice) {
	if s.OnNotice != nil {
		s.OnNotice(n)
	}
}
