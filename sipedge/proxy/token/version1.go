package token

import (
	"encoding/binary"
	"net/netip"

	"pbxmate/sipedge/sip"
)

// appendTo writes version 1: varints, and texts behind their length.
func (t *Token) appendTo(out []byte) []byte {
	d := &t.Dialog
	numbers := [...]uint64{
		t.flags(), d.Call, uint64(d.Started), uint64(d.Gateway),
		uint64(d.BaseCSeq), uint64(t.InviteIn), uint64(t.InviteOut),
	}
	for _, number := range numbers {
		out = binary.AppendUvarint(out, number)
	}

	for _, text := range [...]string{d.Trunk, d.PBX, t.Far.Caller, t.Far.Callee, d.Codecs} {
		out = appendText(out, text)
	}

	for i := range d.Hops {
		hop := &d.Hops[i]
		out = append(out, byte(hop.Remote.Transport))
		out = binary.AppendUvarint(out, uint64(hop.RedialPort))
		out = appendAddress(out, hop.Local)
		out = appendAddress(out, hop.Remote.Addr)
		out = appendText(out, hop.Remote.Name)
		out = appendText(out, hop.RedialName)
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
	var t Token
	d := &t.Dialog
	r := reader{rest: plain}

	t.setFlags(r.number())
	d.Call = r.number()
	d.Started = int64(r.number())
	d.Gateway = uint32(r.number())
	d.BaseCSeq = uint32(r.number())
	t.InviteIn = uint32(r.number())
	t.InviteOut = uint32(r.number())

	d.Trunk = r.text()
	d.PBX = r.text()
	t.Far.Caller = r.text()
	t.Far.Callee = r.text()
	d.Codecs = r.text()

	for i := range d.Hops {
		hop := &d.Hops[i]
		hop.Remote.Transport = sip.Transport(r.number())
		hop.RedialPort = uint16(r.number())
		hop.Local = r.address()
		hop.Remote.Addr = r.address()
		hop.Remote.Name = r.text()
		hop.RedialName = r.text()
	}

	if r.bad {
		return Token{}, ErrForged
	}
	return t, nil
}

// reader gives zero values for what it cannot read, and notes that it could not.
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
	raw := r.text()
	if err := address.UnmarshalBinary([]byte(raw)); err != nil {
		r.bad = true
	}
	return address
}
