// Package token packs what a dialog needs into a token for the edge's Record-Route,
// so that any process with the same secret can carry the call on.
package token

import "pbxmate/sipedge/sip/transport"

// Side is one end of a dialog.
type Side uint8

// The sides. The caller sent the request that began the dialog.
const (
	Caller Side = iota
	Callee
)

// Other is the opposite side.
func (s Side) Other() Side { return 1 - s }

// Identities are From and To, without tags, as one side knows them.
type Identities struct {
	Caller, Callee string
}

// Dialog is what both sides' tokens say alike.
type Dialog struct {
	Call     uint64 // names the call on every node
	Started  int64  // Unix milliseconds
	Outbound bool   // the PBX is the caller
	IsCall   bool   // begun by INVITE, not by SUBSCRIBE or REFER
	Foreign  bool   // the carrier named a hop outside the trunk's addresses, which gets no credentials
	Trunk    string
	PBX      string
	Gateway  uint32            // a hash of its address, or 0 for a trunk's only one
	Hops     [2]transport.Flow // by Side
	BaseCSeq uint32            // no CSeq toward the carrier began above it
	Codecs   string            // the policy of the rules, for later offers
	Media    string            // names its session at a media relay; empty for direct media
}

// PBXSide is the side that the PBX is on. The carrier is on the other.
func (d *Dialog) PBXSide() Side {
	if d.Outbound {
		return Caller
	}
	return Callee
}

// Token is what one side holds.
type Token struct {
	Dialog Dialog
	Holder Side
	// Far is From and To as the other side knows them. The holder's own are in every message that it sends.
	Far Identities
	// The CSeq of the INVITE that the token came with, as it reached the edge and as it left.
	InviteIn, InviteOut uint32
}

// The flags are the same in every version.
const (
	flagCallee = 1 << iota
	flagOutbound
	flagIsCall
	flagForeign
)

func (t *Token) flags() uint64 {
	flags := uint64(t.Holder)
	if t.Dialog.Outbound {
		flags |= flagOutbound
	}
	if t.Dialog.IsCall {
		flags |= flagIsCall
	}
	if t.Dialog.Foreign {
		flags |= flagForeign
	}
	return flags
}

func (t *Token) setFlags(flags uint64) {
	t.Holder = Side(flags & flagCallee)
	t.Dialog.Outbound = flags&flagOutbound != 0
	t.Dialog.IsCall = flags&flagIsCall != 0
	t.Dialog.Foreign = flags&flagForeign != 0
}
