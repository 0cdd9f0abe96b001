package trace

import (
	"encoding/binary"

	"pbxmate/sipedge/sip"
)

// The generic chunks of HEPv3.
const (
	hepFamily      = 1
	hepProtocol    = 2
	hepSource4     = 3 // each destination follows its source
	hepSource6     = 5
	hepSourcePort  = 7
	hepSeconds     = 9
	hepMicros      = 10
	hepPayloadType = 11
	hepCaptureID   = 12
	hepPassword    = 14
	hepPayload     = 15
)

func (s *HEPSettings) appendPacket(out []byte, p Packet) []byte {
	start := len(out)
	out = append(out, "HEP3\x00\x00"...)
	head := func(kind uint16, size int) { out = appendWords(out, 0, kind, uint16(6+size)) }
	number := func(kind uint16, size int, value int64) {
		head(kind, size)
		for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
			out = append(out, byte(value>>shift))
		}
	}
	from, to := ends(p.local, p.remote, p.sent)
	family, source, size, protocol := int64(2), uint16(hepSource4), 4, int64(protocolUDP)
	if !from.Addr().Is4() {
		family, source, size = 10, hepSource6, 16
	}
	if p.transport == sip.TCP || p.transport == sip.TLS {
		protocol = protocolTCP
	}
	number(hepFamily, 1, family)
	number(hepProtocol, 1, protocol)
	for i, address := range [...][16]byte{from.Addr().As16(), to.Addr().As16()} {
		head(source+uint16(i), size)
		out = append(out, address[16-size:]...)
	}
	number(hepSourcePort, 2, int64(from.Port()))
	number(hepSourcePort+1, 2, int64(to.Port()))
	number(hepSeconds, 4, p.time/1e9)
	number(hepMicros, 4, p.time%1e9/1e3)
	number(hepPayloadType, 1, 1) // SIP
	number(hepCaptureID, 4, s.CaptureID)
	if s.Password != "" {
		head(hepPassword, len(s.Password))
		out = append(out, s.Password.Reveal()...)
	}
	payload := len(out)
	head(hepPayload, 0)
	out = appendHidden(out, p.text)
	out = out[:min(len(out), start+maxDatagram)]
	binary.BigEndian.PutUint16(out[payload+4:], uint16(len(out)-payload))
	binary.BigEndian.PutUint16(out[start+4:], uint16(len(out)-start))
	return out
}
