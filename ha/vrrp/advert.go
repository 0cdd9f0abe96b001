// Package vrrp reads, writes and carries VRRP adverts (RFC 3768 and RFC 9568), and pbxmate's hellos.
package vrrp

import (
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

const (
	protocol     = 112
	typeAdvert   = 1
	headerBytes  = 8
	authPassword = 1
	centisecond  = 10 * time.Millisecond
)

// Drop is why a packet was not taken.
type Drop string

// The reasons.
const (
	DropMalformed Drop = "malformed"
	DropChecksum  Drop = "checksum"
	DropVersion   Drop = "version"
	DropRouterID  Drop = "router_id"
	DropPassword  Drop = "password"
	DropInterval  Drop = "interval"
	DropAddresses Drop = "addresses"
	DropTTL       Drop = "ttl"
	DropSource    Drop = "source"
	DropInterface Drop = "interface"
)

// Drops lists every reason.
var Drops = []Drop{
	DropMalformed, DropChecksum, DropVersion, DropRouterID, DropPassword,
	DropInterval, DropAddresses, DropTTL, DropSource, DropInterface,
}

// Router is a virtual router: what all its nodes must agree on.
type Router struct {
	Version   uint8
	ID        uint8
	Interval  time.Duration
	Addresses []netip.Addr // of one family
	Password  string       // version 2 only; cut or padded to 8 bytes
	// PlainChecksum leaves the pseudo-header out of version 3 on IPv4, as RFC 9568
	// does and keepalived does not. Both forms are always accepted.
	PlainChecksum bool
}

// Advert is what differs between the adverts of one router.
type Advert struct {
	Priority uint8
	Interval time.Duration
}

// Path is a packet's IP addresses, which its checksum covers.
type Path struct{ From, To netip.Addr }

// MarshalAdvert writes an advert (RFC 9568 section 5.1).
func (r Router) MarshalAdvert(priority uint8, path Path) []byte {
	packet := []byte{r.Version<<4 | typeAdvert, r.ID, priority, uint8(len(r.Addresses)), 0, 0, 0, 0}
	for _, address := range r.Addresses {
		packet = append(packet, address.AsSlice()...)
	}
	if r.Version == 2 {
		packet[4], packet[5] = r.authType(), uint8(r.Interval/time.Second)
		packet = append(packet, r.authData()...)
	} else {
		binary.BigEndian.PutUint16(packet[4:], uint16(r.Interval/centisecond))
	}

	plain := r.Version == 2 || (r.PlainChecksum && path.From.Is4())
	binary.BigEndian.PutUint16(packet[6:], checksum(packet, path, plain))
	return packet
}

// ParseAdvert reads an advert of this router, or says why the packet is not one (RFC 9568 section 7.1).
func (r Router) ParseAdvert(packet []byte, path Path) (Advert, Drop) {
	switch {
	case len(packet) < headerBytes || packet[0]&0x0f != typeAdvert:
		return Advert{}, DropMalformed
	case packet[1] != r.ID:
		return Advert{}, DropRouterID
	case packet[0]>>4 != r.Version:
		return Advert{}, DropVersion
	}

	addressBytes := path.From.BitLen() / 8
	end := headerBytes + int(packet[3])*addressBytes
	centiseconds := binary.BigEndian.Uint16(packet[4:]) & 0x0fff
	advert := Advert{Priority: packet[2], Interval: time.Duration(centiseconds) * centisecond}
	size := end
	if r.Version == 2 {
		advert.Interval = time.Duration(packet[5]) * time.Second
		size += len(r.authData())
	}

	switch {
	case len(packet) != size || advert.Interval == 0:
		return Advert{}, DropMalformed
	case !r.checksumHolds(packet, path):
		return Advert{}, DropChecksum
	case r.Version == 2 && !r.authenticates(packet[4], packet[end:]):
		return Advert{}, DropPassword
	case r.Version == 2 && advert.Interval != r.Interval:
		return Advert{}, DropInterval
	}

	// One address in common is enough, so that the list can be changed one node at a time.
	for raw := range slices.Chunk(packet[headerBytes:end], addressBytes) {
		if address, _ := netip.AddrFromSlice(raw); slices.Contains(r.Addresses, address) {
			return advert, ""
		}
	}
	return Advert{}, DropAddresses
}

// checksumHolds accepts both forms of version 3 on IPv4. See PlainChecksum.
func (r Router) checksumHolds(packet []byte, path Path) bool {
	if path.From.Is4() && checksum(packet, path, true) == 0 {
		return true
	}
	return r.Version != 2 && checksum(packet, path, false) == 0
}

// authenticates checks version 2's simple text password (RFC 2338 section 5.3.6.2).
func (r Router) authenticates(authType uint8, authData []byte) bool {
	if authType != r.authType() {
		return false
	}
	return r.Password == "" || subtle.ConstantTimeCompare(authData, r.authData()) == 1
}

func (r Router) authType() uint8 {
	if r.Password == "" {
		return 0
	}
	return authPassword
}

func (r Router) authData() []byte {
	data := make([]byte, 8)
	copy(data, r.Password)
	return data
}

// checksum is the Internet checksum. Every packet that reaches it has an even length.
func checksum(packet []byte, path Path, plain bool) uint16 {
	var sum uint32
	if !plain {
		sum = protocol + uint32(len(packet))
		packet = slices.Concat(path.From.AsSlice(), path.To.AsSlice(), packet)
	}
	for word := range slices.Chunk(packet, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}
