package proxy

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/sipedge/sip"
)

// cseqCeiling is above every first CSeq that goes to a carrier.
// It leaves half of the numbers for the rest of the dialog.
const cseqCeiling = 1 << 30

// lastRisingCSeq is where numbers outside a dialog start again, so that they stay below 2^31 (RFC 3261 section 8.1.1.5).
const lastRisingCSeq = cseqCeiling + cseqCeiling/2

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

func unchanged(number uint32) renumbering { return renumbering{pbx: number, carrier: number} }

// renumberings is the latest few, newest last.
type renumberings []renumbering

func (rs *renumberings) add(latest renumbering) {
	const most = 8
	*rs = slices.DeleteFunc(*rs, func(r renumbering) bool { return r.pbx == latest.pbx })
	*rs = append(*rs, latest)
	if len(*rs) > most {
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

// sequence numbers the PBX's requests in one dialog (RFC 3261 section 12.2.1.1). Each challenge
// that the edge answers uses a number of which the PBX knows nothing. The carrier's numbers pass as they are.
type sequence struct {
	last    renumbering
	invites renumberings // for ACK and RAck
	refers  renumberings // for the id of a REFER's subscription
	state   sequenceState
}

// sequenceState is what a sequence knows of the numbers that the carrier has seen.
type sequenceState uint8

const (
	sequenceUnknown sequenceState = iota // the dialog was restored from a token
	sequenceEmpty                        // the carrier called, and has been sent no request yet
	sequenceKnown                        // last is what this process sent last
)

// next numbers a new request. The carrier's numbers are contiguous while the PBX's are.
// A break in those may mean that another node passed the ones between.
func (s *sequence) next(pbx, recovery uint32) uint32 {
	carrier := s.last.carrier + 1
	switch {
	case s.state == sequenceEmpty:
		carrier = pbx % cseqCeiling
	case s.state == sequenceUnknown || pbx != s.last.pbx+1:
		carrier = max(carrier, recovery)
	}

	s.last = renumbering{pbx: pbx, carrier: carrier}
	s.state = sequenceKnown
	return carrier
}

// again numbers a request that is sent again with credentials.
func (s *sequence) again() uint32 {
	s.last.carrier++
	return s.last.carrier
}

// remember keeps the numbers of a request that later ones refer to.
func (s *sequence) remember(method string, r renumbering) {
	switch method {
	case sip.INVITE:
		s.invites.add(r)
	case sip.REFER:
		s.refers.add(r)
	}
}

// translateReferences renumbers the headers that name an earlier request of the PBX.
func (s *sequence) translateReferences(request *sip.Message, fromPBX bool) {
	for i := range request.Headers {
		h := &request.Headers[i]
		switch {
		case request.Method == sip.PRACK && fromPBX && h.Is("RAck"):
			translateRAck(h, s.invites.toCarrier)
		case request.Method == sip.SUBSCRIBE && fromPBX && h.Is("Event"):
			translateReferID(h, s.refers.toCarrier)
		case request.Method == sip.NOTIFY && !fromPBX && h.Is("Event"):
			translateReferID(h, s.refers.toPBX)
		}
	}
}

// translation gives a CSeq as the other side knows it.
type translation func(uint32) (_ uint32, known bool)

func (translate translation) ofText(text string) string {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return text
	}

	translated, _ := translate(uint32(number))
	return strconv.FormatUint(uint64(translated), 10)
}

// translateRAck renumbers the second word of "RSeq CSeq method" (RFC 3262 section 7.2).
func translateRAck(h *sip.Header, translate translation) {
	if words := strings.Fields(h.Value()); len(words) == 3 {
		h.SetValue(words[0] + " " + translate.ofText(words[1]) + " " + words[2])
	}
}

// translateReferID renumbers "refer;id=CSeq" (RFC 3515 section 2.4.6).
func translateReferID(h *sip.Header, translate translation) {
	event, params := sip.CutParams(h.Value())
	if id := params.Value("id"); id != "" && strings.EqualFold(event, "refer") {
		h.SetValue(event + string(params.With("id", translate.ofText(id))))
	}
}
