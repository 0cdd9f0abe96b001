package trace

import (
	"encoding/binary"
	"net/netip"

	"pbxmate/sipedge/sip"
)

// The generic chunks of HEPv3.
const (
	hepFamily          = 1
	hepProtocol        = 2
	hepSource4         = 3
	hepDestination4    = 4
	hepSource6         = 5
	hepDestination6    = 6
	hepSourcePort      = 7
	hepDestinationPort = 8
	hepSeconds         = 9
	hepMicros          = 10
	hepPayloadType     = 11
	hepCaptureID       = 12
	hepPassword        = 14
	hepPayload         = 15
)

// The values in those chunks.
const (
	familyIPv4 = 2
	familyIPv6 = 10
	payloadSIP = 1
)

func (s *HEPSettings) appendPacket(out []byte, p Packet) []byte {
	start := len(out)
	out = append(out, "HEP3\x00\x00"...)

	out = appendFlow(out, p)
	out = appendNumber(out, hepSeconds, 4, p.time/1e9)
	out = appendNumber(out, hepMicros, 4, p.time%1e9/1e3)
	out = appendNumber(out, hepPayloadType, 1, payloadSIP)
	out = appendNumber(out, hepCaptureID, 4, s.CaptureID)
	if s.Password != "" {
		out = appendChunkHeader(out, hepPassword, len(s.Password))
		out = append(out, s.Password.Reveal()...)
	}

	payload := len(out)
	out = appendChunkHeader(out, hepPayload, 0)
	out = appendHidden(out, p.text)
	out = out[:min(len(out), start+maxDatagram)]

	// The lengths are known only now.
	binary.BigEndian.PutUint16(out[payload+4:], uint16(len(out)-payload))
	binary.BigEndian.PutUint16(out[start+4:], uint16(len(out)-start))
	return out
}

// appendFlow adds the protocol, the addresses and the ports.
func appendFlow(out []byte, p Packet) []byte {
	from, to := ends(p.local, p.remote, p.sent)

	var family int64 = familyIPv4
	var source, destination uint16 = hepSource4, hepDestination4
	if !from.Addr().Is4() {
		family = familyIPv6
		source, destination = hepSource6, hepDestination6
	}
	var protocol int64 = protocolUDP
	if p.transport == sip.TCP || p.transport == sip.TLS {
		protocol = protocolTCP
	}

	out = appendNumber(out, hepFamily, 1, family)
	out = appendNumber(out, hepProtocol, 1, protocol)
	out = appendAddress(out, source, from.Addr())
	out = appendAddress(out, destination, to.Addr())
	out = appendNumber(out, hepSourcePort, 2, int64(from.Port()))
	return appendNumber(out, hepDestinationPort, 2, int64(to.Port()))
}

func appendAddress(out []byte, kind uint16, addr netip.Addr) []byte {
	size := 16
	if addr.Is4() {
		size = 4
	}
	whole := addr.As16()
	return append(appendChunkHeader(out, kind, size), whole[16-size:]...)
}

func appendNumber(out []byte, kind uint16, size int, value int64) []byte {
	out = appendChunkHeader(out, kind, size)
	for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
		out = append(out, byte(value>>shift))
	}
	return out
}

func appendChunkHeader(out []byte, kind uint16, size int) []byte {
	const genericVendor, headerSize = 0, 6
	return appendWords(out, genericVendor, kind, uint16(headerSize+size))
}
