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

// MarshalAdvert writes an advert.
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
	plain := r.Version == 2 || r.PlainChecksum && path.From.Is4()
	binary.BigEndian.PutUint16(packet[6:], checksum(packet, path, plain))
	return packet
}

// ParseAdvert reads an advert of this router, or says why the packet is not one.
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
	advert := Advert{Priority: packet[2], Interval: time.Duration(binary.BigEndian.Uint16(packet[4:])&0x0fff) * centisecond}
	size := end
	if r.Version == 2 {
		advert.Interval, size = time.Duration(packet[5])*time.Second, end+len(r.authData())
	}
	switch {
	case len(packet) != size || advert.Interval == 0:
		return Advert{}, DropMalformed
	case (!path.From.Is4() || checksum(packet, path, true) != 0) && (r.Version == 2 || checksum(packet, path, false) != 0):
		return Advert{}, DropChecksum
	case r.Version == 2 && (packet[4] != r.authType() || r.Password != "" && subtle.ConstantTimeCompare(packet[end:], r.authData()) != 1):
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
