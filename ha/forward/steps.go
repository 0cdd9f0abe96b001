package forward

import (
	"cmp"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// steps are part of a rule. They pass values to each other in the first register.
type steps = []expr.Any

const register = unix.NFT_REG_1

// Offsets from the start of the UDP header (RFC 768).
const (
	sourcePortAt      = 0
	destinationPortAt = 2
	rtpAt             = 8
)

// hopLimit is that of a packet which FreeSWITCH would have sent.
const hopLimit = 64

// family is the layout of an IP header.
type family struct {
	id         nftables.TableFamily
	address    nftables.SetDatatype
	sourceAt   uint32 // the destination follows it
	hopLimitAt uint32
	checksumAt uint32 // zero without one
}

var (
	ipv4 = family{nftables.TableFamilyIPv4, nftables.TypeIPAddr, 12, 8, 10} // RFC 791 section 3.1
	ipv6 = family{nftables.TableFamilyIPv6, nftables.TypeIP6Addr, 8, 7, 0}  // RFC 8200 section 3
)

func (f family) has(address netip.Addr) bool { return address.BitLen() == 8*int(f.address.Bytes) }

// end is where a packet has one of its addresses, and the port that goes with it.
type end struct{ address, addressLength, port uint32 }

func (f family) source() end { return end{f.sourceAt, f.address.Bytes, sourcePortAt} }

func (f family) destination() end {
	return end{f.sourceAt + f.address.Bytes, f.address.Bytes, destinationPortAt}
}

// load makes a key of the ends.
func load(ends ...end) (all steps) {
	next := uint32(unix.NFT_REG32_00) // the first word of the register
	for _, e := range ends {
		port := next + e.addressLength/4
		all = append(all,
			&expr.Payload{DestRegister: next, Base: expr.PayloadBaseNetworkHeader, Offset: e.address, Len: e.addressLength},
			&expr.Payload{DestRegister: port, Base: expr.PayloadBaseTransportHeader, Offset: e.port, Len: 2})
		next = port + 1
	}
	return all
}

func isIn(set *nftables.Set) steps {
	return steps{&expr.Lookup{SourceRegister: register, SetName: set.Name, SetID: set.ID}}
}

func isNotIn(set *nftables.Set) steps {
	return steps{&expr.Lookup{SourceRegister: register, SetName: set.Name, SetID: set.ID, Invert: true}}
}

func valueFrom(set *nftables.Set) steps {
	return steps{&expr.Lookup{SourceRegister: register, SetName: set.Name, SetID: set.ID, DestRegister: register, IsDestRegSet: true}}
}

func verdictFrom(set *nftables.Set) steps {
	return steps{&expr.Lookup{SourceRegister: register, SetName: set.Name, SetID: set.ID, DestRegister: unix.NFT_REG_VERDICT, IsDestRegSet: true}}
}

func insert(set *nftables.Set) steps {
	return steps{&expr.Dynset{SrcRegKey: register, SetName: set.Name, SetID: set.ID, Operation: unix.NFT_DYNSET_OP_UPDATE}}
}

func verdict(kind expr.VerdictKind, chain string) steps {
	return steps{&expr.Verdict{Kind: kind, Chain: chain}}
}

func loadProtocol() steps { return steps{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: register}} }

func isUDP() steps {
	return append(loadProtocol(), &expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: []byte{unix.IPPROTO_UDP}})
}

// hasSocket fails for a copy, which has no owner to compare. No user has the id -1.
func hasSocket() steps {
	return steps{
		&expr.Meta{Key: expr.MetaKeySKUID, Register: register},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: register, Data: []byte{0xff, 0xff, 0xff, 0xff}},
	}
}

// editRTP masks the first 16 bits of the RTP header, which have the version and the payload type (RFC 3550 section 5.1).
func editRTP(keep, set []byte) steps {
	return steps{
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseTransportHeader, Offset: rtpAt, Len: 2},
		&expr.Bitwise{SourceRegister: register, DestRegister: register, Len: 2, Mask: keep, Xor: set},
	}
}

func isRTP(payloadType uint8) steps {
	const version2 = 0x80
	return append(editRTP([]byte{0xc0, 0x7f}, []byte{0, 0}), &expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: []byte{version2, payloadType}})
}

func setPayloadType(payloadType uint8) steps {
	return append(editRTP([]byte{0xff, 0x80}, []byte{0, payloadType}), storeUDP(rtpAt)...)
}

// store corrects the UDP checksum, unless the packet has none. The library asks for that only together with
// the correction of a second checksum, so that one is aimed at the bytes which are about to be replaced.
func store(base expr.PayloadBase, offset, length uint32) *expr.Payload {
	return &expr.Payload{
		OperationType: expr.PayloadWrite, SourceRegister: register, Base: base, Offset: offset, Len: length,
		CsumType: expr.CsumTypeInet, CsumOffset: offset, CsumFlags: unix.NFT_PAYLOAD_L4CSUM_PSEUDOHDR,
	}
}

func storeUDP(offset uint32) steps { return steps{store(expr.PayloadBaseTransportHeader, offset, 2)} }

func (f family) storeAddress(e end) steps {
	write := store(expr.PayloadBaseNetworkHeader, e.address, e.addressLength)
	write.CsumOffset = cmp.Or(f.checksumAt, write.CsumOffset)
	return steps{write}
}

func (f family) setHopLimit() steps {
	write := &expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: register, Base: expr.PayloadBaseNetworkHeader, Offset: f.hopLimitAt, Len: 1}
	if f.checksumAt != 0 {
		write.CsumType, write.CsumOffset = expr.CsumTypeInet, f.checksumAt
	}
	return steps{&expr.Immediate{Register: register, Data: []byte{hopLimit}}, write}
}

// sendCopy routes a copy to the packet's destination.
func (f family) sendCopy() steps {
	to := f.destination()
	return steps{
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseNetworkHeader, Offset: to.address, Len: to.addressLength},
		&expr.Dup{RegAddr: register},
	}
}
