package register

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// session is what one update hands to the next. All REGISTERs of a trunk have
// one Call-ID, and a CSeq that rises by one (RFC 3261 section 10.2).
type session struct {
	binding    *binding // nil when no registrar holds one
	minExpires int      // from a 423
	cseq       uint32
	era        uint32 // part of the Call-ID; see catchUp
}

func (s session) unbound() session {
	s.binding = nil
	return s
}

// binding is a contact that a server has accepted. It is never changed.
type binding struct {
	trunk          *trunk.Trunk // the settings that made it, and can remove it
	server         sip.Endpoint
	contact        string
	learned        netip.AddrPort // the address in contact, when it came from the server
	serviceRoute   []string
	flowTimer      time.Duration // how long the server waits for a keepalive; zero when it did not say
	since          time.Time
	asked, granted int
}

func (b *binding) expires() time.Time { return b.since.Add(time.Duration(b.granted) * time.Second) }

func (b binding) under(t *trunk.Trunk) *binding {
	b.trunk = t
	return &b
}

// catchUp moves CSeq past any that an earlier process or another node sent with this Call-ID, by
// taking it from a clock that runs faster than requests are sent. CSeq must stay below 2^31, so
// the clock's high bits go into the Call-ID, which a restart thus changes once in 248 days.
func (s *session) catchUp() {
	const tick, eraBits = 20 * time.Millisecond, 30
	ticks := time.Now().UnixNano() / int64(tick)

	if era := uint32(ticks >> eraBits); era > s.era {
		s.era = era
		s.cseq = 0
	}
	s.cseq = max(s.cseq, uint32(ticks&(1<<eraBits-1)))
}

func (s *session) callID(secret conf.Secret, t *trunk.Trunk) string {
	mac := hmac.New(sha256.New, []byte(secret.Reveal()))
	fmt.Fprintf(mac, "register %d %q %q %q", s.era, t.Name, t.RegisterUser, t.RegisterDomain)
	return hex.EncodeToString(mac.Sum(nil)[:16])
}
