package token

import (
	"encoding/binary"
	"net/netip"

	"pbxmate/sipedge/sip"
)

const (
	flagCallee = 1 << iota
	flagOutbound
	flagIsCall
	flagForeign
)

// appendTo writes version 1: varints, and texts behind their length.
func (t *Token) appendTo(out []byte) []byte {
	flags := uint64(t.Holder)
	if t.Outbound {
		flags |= flagOutbound
	}
	if t.IsCall {
		flags |= flagIsCall
	}
	if t.Foreign {
		flags |= flagForeign
	}
	for _, n := range [...]uint64{flags, t.Call, uint64(t.Started), uint64(t.Gateway), uint64(t.BaseCSeq), uint64(t.InviteIn), uint64(t.InviteOut)} {
		out = binary.AppendUvarint(out, n)
	}
	for _, text := range [...]string{t.Trunk, t.PBX, t.Far.Caller, t.Far.Callee, t.Codecs} {
		out = appendText(out, text)
	}
	for i := range t.Hops {
		hop := &t.Hops[i]
		out = binary.AppendUvarint(append(out, byte(hop.Remote.Transport)), uint64(hop.RedialPort))
		out = appendAddress(appendAddress(out, hop.Local), hop.Remote.Addr)
		out = appendText(appendText(out, hop.Remote.Name), hop.RedialName)
	}
	return out
}

func appendText(out []byte, text string) []byte {
	return append(binary.AppendUvarint(out, uint64(len(text))), text...)
}

func appendAddress(out []byte, address netip.AddrPort) []byte {
	at := len(out)
	out, _ = address.AppendBinary(append(out, 0)) // cannot fail
	out[at] = byte(len(out) - at - 1)
	return out
}

func decode(plain string) (Token, error) {
	r := reader{rest: plain}
	flags := r.number()
	t := Token{Holder: Side(flags & flagCallee)}
	t.Outbound, t.IsCall, t.Foreign = flags&flagOutbound != 0, flags&flagIsCall != 0, flags&flagForeign != 0
	t.Call, t.Started, t.Gateway = r.number(), int64(r.number()), uint32(r.number())
	t.BaseCSeq, t.InviteIn, t.InviteOut = uint32(r.number()), uint32(r.number()), uint32(r.number())
	t.Trunk, t.PBX, t.Far.Caller, t.Far.Callee, t.Codecs = r.text(), r.text(), r.text(), r.text(), r.text()
	for i := range t.Hops {
		hop := &t.Hops[i]
		hop.Remote.Transport, hop.RedialPort = sip.Transport(r.number()), uint16(r.number())
		hop.Local, hop.Remote.Addr = r.address(), r.address()
		hop.Remote.Name, hop.RedialName = r.text(), r.text()
	}
	if r.bad {
		return Token{}, ErrForged
	}
	return t, nil
}

type reader struct {
	rest string
	bad  bool
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint([]byte(r.rest[:min(len(r.rest), binary.MaxVarintLen64)]))
	if size <= 0 {
		r.bad = true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) text() (text string) {
	size := r.number()
	if size > uint64(len(r.rest)) {
		r.bad = true
		return ""
	}
	text, r.rest = r.rest[:size], r.rest[size:]
	return text
}

func (r *reader) address() (address netip.AddrPort) {
	if address.UnmarshalBinary([]byte(r.text())) != nil {
		r.bad = true
	}
	return address
}
