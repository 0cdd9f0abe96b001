package token

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// Version 2 is a string of bits: the flags, the numbers, the hops, the names, and then the optional fields.
const (
	startedBits = 43 // enough until the year 2248
	saltBits    = 8
	fieldBits   = 5
	usualPort   = 5060
)

// optionalFields are texts that take no room while they are empty. Each is stored behind its position
// here, so add a new one at the end, and write a number in digits. A reader skips those that it does not know.
func (t *Token) optionalFields() []*string {
	d := &t.Dialog
	return []*string{
		&d.Codecs,
		&d.Hops[Caller].Remote.Name, &d.Hops[Caller].RedialName,
		&d.Hops[Callee].Remote.Name, &d.Hops[Callee].RedialName,
		&d.Media,
	}
}

// CallNumber makes a value for Dialog.Call of which a token needs to store only the salt.
func CallNumber(callID string, started int64, salt uint8) uint64 {
	text := binary.BigEndian.AppendUint64(make([]byte, 0, 128), uint64(started))
	sum := sha256.Sum256(append(text, callID...))
	return binary.BigEndian.Uint64(sum[:])<<saltBits | uint64(salt)
}

// pack appends version 2.
func (t *Token) pack(out []byte, callID string) []byte {
	d := &t.Dialog
	w := packer{textWriter: textWriter{bitWriter: bitWriter{out: out}, history: make([]byte, 0, 192)}}
	w.put(t.flags(), 4)

	w.put(uint64(d.Started), startedBits)
	derived := d.Call == CallNumber(callID, d.Started, uint8(d.Call))
	w.flag(derived)
	w.put(d.Call, saltBits)
	if !derived {
		w.put(d.Call>>saltBits, 64-saltBits)
	}

	// The three CSeq numbers are most often the same, or nearly.
	w.numberNear(d.Gateway, 0)
	w.number(t.InviteIn)
	w.numberNear(d.BaseCSeq, t.InviteIn)
	w.numberNear(t.InviteOut, t.InviteIn)

	for i := range d.Hops {
		w.hop(&d.Hops[i])
	}
	for _, text := range [...]string{d.Trunk, d.PBX, t.Far.Caller, t.Far.Callee} {
		w.text(text)
	}

	for position, field := range t.optionalFields() {
		if *field != "" {
			w.flag(true)
			w.put(uint64(position), fieldBits)
			w.text(*field)
		}
	}
	w.flag(false)
	return w.bytes()
}

func unpack(plain []byte, callID string) (Token, error) {
	var t Token
	d := &t.Dialog
	r := unpacker{textReader: textReader{bitReader: bitReader{rest: plain}, history: make([]byte, 0, 192)}}
	t.setFlags(r.take(4))

	d.Started = int64(r.take(startedBits))
	derived := r.flag()
	d.Call = r.take(saltBits)
	if derived {
		d.Call = CallNumber(callID, d.Started, uint8(d.Call))
	} else {
		d.Call |= r.take(64-saltBits) << saltBits
	}

	d.Gateway = r.numberNear(0)
	t.InviteIn = r.number()
	d.BaseCSeq = r.numberNear(t.InviteIn)
	t.InviteOut = r.numberNear(t.InviteIn)

	for i := range d.Hops {
		d.Hops[i] = r.hop()
	}
	for _, text := range [...]*string{&d.Trunk, &d.PBX, &t.Far.Caller, &t.Far.Callee} {
		*text = r.text()
	}

	fields := t.optionalFields()
	for more := r.flag(); more; more = r.flag() {
		position := int(r.take(fieldBits))
		text := r.text()
		if position < len(fields) {
			*fields[position] = text
		}
	}

	if r.bad {
		return Token{}, ErrForged
	}
	return t, nil
}

// The forms of a number that is stored beside a like one.
const (
	numberZero = iota
	numberSame
	numberAbove // the difference follows
	numberOther
)

// The forms of an address.
const (
	addressIPv4    = iota
	addressEarlier // which one follows
	addressSocket  // an earlier one with its port
	addressOther   // its length follows, and then its bytes
)

// packer also lets the text copy from the addresses, which From and To often repeat.
type packer struct {
	textWriter
	sockets []netip.AddrPort
}

func (w *packer) numberNear(value, like uint32) {
	switch {
	case value == 0:
		w.put(numberZero, 2)
	case value == like:
		w.put(numberSame, 2)
	case value > like:
		w.put(numberAbove, 2)
		w.number(value - like)
	default:
		w.put(numberOther, 2)
		w.number(value)
	}
}

func (w *packer) hop(hop *transport.Flow) {
	plainUDP := hop.Remote.Transport == sip.UDP && hop.RedialPort == 0
	w.flag(plainUDP)
	if !plainUDP {
		w.put(uint64(hop.Remote.Transport), 3)
		w.number(uint32(hop.RedialPort))
	}

	w.socket(hop.Local)
	w.socket(hop.Remote.Addr)
}

func (w *packer) socket(socket netip.AddrPort) {
	if i := slices.Index(w.sockets, socket); i >= 0 {
		w.put(addressSocket<<2|uint64(i), 2+2)
		return
	}

	w.address(socket.Addr())
	w.flag(socket.Port() == usualPort)
	if socket.Port() != usualPort {
		w.put(uint64(socket.Port()), 16)
	}
	w.sockets = append(w.sockets, socket)
	w.history = appendHost(w.history, socket)
}

func (w *packer) address(addr netip.Addr) {
	if i := slices.IndexFunc(w.sockets, func(s netip.AddrPort) bool { return s.Addr() == addr }); i >= 0 {
		w.put(addressEarlier<<2|uint64(i), 2+2)
		return
	}

	raw, _ := addr.AppendBinary(make([]byte, 0, 32)) // cannot fail
	if addr.Is4() {
		w.put(addressIPv4, 2)
	} else {
		w.put(addressOther, 2)
		w.number(uint32(len(raw)))
	}
	for _, b := range raw {
		w.put(uint64(b), 8)
	}
}

// appendHost writes a socket as it stands in a URI.
func appendHost(history []byte, socket netip.AddrPort) []byte {
	return append(socket.AppendTo(append(history, '@')), '>')
}

type unpacker struct {
	textReader
	sockets []netip.AddrPort
}

func (r *unpacker) numberNear(like uint32) uint32 {
	switch form := r.take(2); form {
	case numberZero:
		return 0
	case numberSame:
		return like
	case numberAbove:
		return like + r.number()
	default:
		return r.number()
	}
}

func (r *unpacker) hop() (hop transport.Flow) {
	hop.Remote.Transport = sip.UDP
	plainUDP := r.flag()
	if !plainUDP {
		hop.Remote.Transport = sip.Transport(r.take(3))
		hop.RedialPort = uint16(r.number())
	}

	hop.Local = r.socket()
	hop.Remote.Addr = r.socket()
	return hop
}

func (r *unpacker) socket() netip.AddrPort {
	var addr netip.Addr
	switch form := r.take(2); form {
	case addressSocket:
		return r.earlierSocket()
	case addressEarlier:
		addr = r.earlierSocket().Addr()
	case addressIPv4:
		addr = r.address(4)
	default:
		addr = r.address(r.number())
	}

	socket := netip.AddrPortFrom(addr, usualPort)
	isUsual := r.flag()
	if !isUsual {
		socket = netip.AddrPortFrom(addr, uint16(r.take(16)))
	}
	r.sockets = append(r.sockets, socket)
	r.history = appendHost(r.history, socket)
	return socket
}

func (r *unpacker) earlierSocket() netip.AddrPort {
	i := int(r.take(2))
	if i >= len(r.sockets) {
		r.bad = true
		return netip.AddrPort{}
	}
	return r.sockets[i]
}

func (r *unpacker) address(size uint32) (addr netip.Addr) {
	raw := make([]byte, 0, 32)
	for uint32(len(raw)) < size && !r.bad {
		raw = append(raw, byte(r.take(8)))
	}

	if err := addr.UnmarshalBinary(raw); err != nil {
		r.bad = true
	}
	return addr
}
