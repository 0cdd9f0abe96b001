package trace

import (
	"encoding/binary"
	"io"
)

const (
	linkTypeRawIP = 101
	protocolUDP   = 17
	protocolTCP   = 6
	maxDatagram   = 65507
)

// WritePcapHeader starts a pcap file.
func WritePcapHeader(w io.Writer) error {
	return binary.Write(w, binary.LittleEndian, struct {
		Magic                             uint32
		Major, Minor                      uint16
		Zone, Accuracy, MaxSize, LinkType uint32
	}{Magic: 0xa1b2c3d4, Major: 2, Minor: 4, MaxSize: 1 << 18, LinkType: linkTypeRawIP})
}

// WritePcap writes the messages as a whole pcap file.
func (l Ladder) WritePcap(w io.Writer) error {
	if err := WritePcapHeader(w); err != nil {
		return err
	}
	for _, m := range l {
		if err := m.WritePcap(w); err != nil {
			return err
		}
	}
	return nil
}

// WritePcap adds the message as one UDP datagram whatever carried it, so that TLS can be read too.
func (m Message) WritePcap(w io.Writer) error {
	payload := m.Raw
	if payload == nil {
		payload = []byte(m.Text)
	}
	payload = payload[:min(len(payload), maxDatagram)]
	from, to := ends(m.Local, m.Remote, m.Direction == Sent)
	addresses := append(from.Addr().AsSlice(), to.Addr().AsSlice()...)
	size := uint16(8 + len(payload))

	udp := append(appendWords(nil, from.Port(), to.Port(), size, 0), payload...)
	sum := checksum(addresses, appendWords(nil, protocolUDP, size), udp)
	if sum == 0 {
		sum = 0xffff // 0 would mean none
	}
	binary.BigEndian.PutUint16(udp[6:], sum)

	var ip []byte
	if from.Addr().Is4() {
		ip = append(appendWords(nil, 0x4500, 20+size, 0, 0, 64<<8|protocolUDP, 0), addresses...)
		binary.BigEndian.PutUint16(ip[10:], checksum(ip))
	} else {
		ip = append(appendWords(nil, 0x6000, 0, size, protocolUDP<<8|64), addresses...)
	}

	var record []byte
	for _, field := range [...]int{int(m.Time.Unix()), m.Time.Nanosecond() / 1000, len(ip) + len(udp), len(ip) + len(udp)} {
		record = binary.LittleEndian.AppendUint32(record, uint32(field))
	}
	_, err := w.Write(append(append(record, ip...), udp...))
	return err
}

func appendWords(out []byte, words ...uint16) []byte {
	for _, word := range words {
		out = binary.BigEndian.AppendUint16(out, word)
	}
	return out
}

// checksum is RFC 1071's. Only the last part may have an odd length.
func checksum(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		for i, b := range part {
			sum += uint32(b) << (8 * (1 - i%2))
		}
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
