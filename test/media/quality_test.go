package media

import (
	"encoding/binary"
	"net/netip"
	"strings"
	"testing"

	"pbxmate/sipedge/media/ng"
	"pbxmate/test/rig"
)

// report sends a sender report at a time, with a block about the other's report of the time before (RFC 3550 section 6.4.1).
func (l *leg) report(other *leg, seconds uint32) {
	const lost, jitter = 7, 80 // which is 10 ms
	ssrc := func(l *leg) uint32 { return 0x01020300 | uint32(l.Addr.Addr().As4()[3]) }

	packet := []byte{0x81, 200, 0, 12}
	for _, word := range []uint32{
		ssrc(l), seconds, 0, uint32(l.sequence), uint32(l.sequence), 0,
		ssrc(other), 3<<24 | lost, uint32(other.sequence), jitter, (seconds - 1) << 16, 1,
	} {
		packet = binary.BigEndian.AppendUint32(packet, word)
	}

	rtp := addressIn(l.farSDP)
	_, _ = l.rtp.WriteToUDPAddrPort(packet, netip.AddrPortFrom(rtp.Addr(), rtp.Port()+1))
}

func TestTheRecordHasTheRelaysQualityFigures(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed)
	pbx, carrier := s.legs()
	connect(pbx, carrier)
	talk(pbx, carrier)

	seconds := uint32(3_900_000_000)
	rig.Eventually(t, "rtpengine has a MOS for both sides", func() bool {
		seconds++
		pbx.report(carrier, seconds)
		carrier.report(pbx, seconds)

		query := ng.NewCommand("query", 0)
		query.Text("call-id", pbx.callID)
		return strings.Count(string(relay.Ask(t, query).Get("SSRC")), "average MOS") == 2
	})

	hangUp(pbx, carrier)
	s.waitShows("records --json", `"quality":{"lost":`, `"jitter_ms":10,"mos":`)
}
