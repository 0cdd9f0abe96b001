package proxy

import (
	"math"
	"slices"
	"time"
)

// cseqCeiling is above every first CSeq that goes to a carrier, and leaves half of the numbers for the rest of the dialog.
const cseqCeiling = 1 << 30

// recoveryCSeq is higher than any CSeq that any process sent in a dialog before
// it reached this age: it grows by 1,000 a second, which no dialog does. After a week
// it slows to 50 a second, so that it lasts for over 100 days.
func recoveryCSeq(base uint32, age time.Duration) uint32 {
	const (
		headroom = 10_000 // for clocks that differ
		week     = 7 * 24 * time.Hour
	)
	ticks := min(max(age, 0), week)/time.Millisecond + max(age-week, 0)/(20*time.Millisecond)
	return uint32(min(int64(base)+headroom+int64(ticks), math.MaxInt32-headroom))
}

// renumbering is one request's CSeq as the PBX sent it, and as the carrier last got it.
type renumbering struct {
	pbx, carrier uint32
}

// renumberings is the latest few, newest last.
type renumberings []renumbering

func (rs *renumberings) note(pbx, carrier uint32) {
	const most = 8
	*rs = slices.DeleteFunc(*rs, func(r renumbering) bool { return r.pbx == pbx })
	if *rs = append(*rs, renumbering{pbx, carrier}); len(*rs) > most {
		*rs = slices.Delete(*rs, 0, 1)
	}
}

func (rs renumberings) toCarrier(pbx uint32) (uint32, bool) {
	if i := slices.IndexFunc(rs, func(r renumbering) bool { return r.pbx == pbx }); i >= 0 {
		return rs[i].carrier, true
	}
	return pbx, false
}

func (rs renumberings) toPBX(carrier uint32) (uint32, bool) {
	if i := slices.IndexFunc(rs, func(r renumbering) bool { return r.carrier == carrier }); i >= 0 {
		return rs[i].pbx, true
	}
	return carrier, false
}

// sequenceState is what a sequence knows of the numbers that the carrier has seen.
type sequenceState uint8

const (
	forgotten sequenceState = iota
	noneSent
	known
)

// sequence numbers the PBX's requests in one dialog. The carrier's pass as they are.
type sequence struct {
	last            renumbering
	invites, refers renumberings // for ACK and RAck; for the id of a REFER's subscription
	state           sequenceState
}

// next numbers a new request. The carrier's numbers are contiguous while the PBX's are.
// A break in those may mean that another node passed the ones between.
func (s *sequence) next(pbx, recovery uint32) uint32 {
	carrier := s.last.carrier + 1
	switch {
	case s.state == noneSent:
		carrier = pbx % cseqCeiling
	case s.state == forgotten || pbx != s.last.pbx+1:
		carrier = max(carrier, recovery)
	}
	s.last, s.state = renumbering{pbx, carrier}, known
	return carrier
}

// again numbers a request that is sent again with credentials.
func (s *sequence) again() uint32 {
	s.last.carrier++
	return s.last.carrier
}
