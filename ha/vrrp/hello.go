package vrrp

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"pbxmate/ha/election"
)

// A hello is a UDP datagram: "PBXM", the format's version, the state, the flags, a
// zero, the term in 8 bytes, and then an advert, which names the router and is checked as one.
// A node ignores flags that it does not know, so a new flag needs no new version.
const (
	helloMagic   = "PBXM"
	helloVersion = 1
	helloBytes   = 16

	flagOffering        = 1 << 0
	flagSeesLease       = 1 << 1
	flagDatabaseAnswers = 1 << 2
	flagDatabaseLost    = 1 << 3
	flagOpensToken2     = 1 << 4
)

var helloStates = []election.State{election.Fault, election.Standby, election.Master}

var databaseFlags = map[election.Database]byte{
	election.DatabaseAnswers: flagDatabaseAnswers,
	election.DatabaseLost:    flagDatabaseLost,
}

// MarshalHello writes a hello.
func (r Router) MarshalHello(hello election.Hello, path Path) []byte {
	flags := databaseFlags[hello.Database]
	if hello.Offering {
		flags |= flagOffering
	}
	if hello.SeesLease {
		flags |= flagSeesLease
	}
	if !hello.OldTokensOnly {
		flags |= flagOpensToken2
	}

	packet := append([]byte(helloMagic), helloVersion, byte(slices.Index(helloStates, hello.State)), flags, 0)
	packet = binary.BigEndian.AppendUint64(packet, hello.Term)
	return append(packet, r.MarshalAdvert(hello.Priority, path)...)
}

// ParseHello reads a hello of this router, or says why the packet is not one.
func (r Router) ParseHello(packet []byte, path Path) (election.Hello, Advert, Drop) {
	if len(packet) < helloBytes || !bytes.HasPrefix(packet, []byte(helloMagic)) {
		return election.Hello{}, Advert{}, DropMalformed
	}
	if packet[4] != helloVersion {
		return election.Hello{}, Advert{}, DropVersion
	}

	state := int(packet[5])
	flags := packet[6]
	term := binary.BigEndian.Uint64(packet[8:])
	if state >= len(helloStates) || term > math.MaxInt64 {
		return election.Hello{}, Advert{}, DropMalformed
	}

	database := election.DatabaseUnknown
	for known, flag := range databaseFlags {
		if flags&(flagDatabaseAnswers|flagDatabaseLost) == flag {
			database = known
		}
	}

	advert, drop := r.ParseAdvert(packet[helloBytes:], path)
	return election.Hello{
		State:     helloStates[state],
		Priority:  advert.Priority,
		Term:      term,
		Offering:  flags&flagOffering != 0 && helloStates[state] == election.Master,
		SeesLease: flags&flagSeesLease != 0,
		Database:  database,

		OldTokensOnly: flags&flagOpensToken2 == 0,
	}, advert, drop
}
