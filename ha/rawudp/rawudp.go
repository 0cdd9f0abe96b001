// Package rawudp overhears and sends UDP on ports that FreeSWITCH has bound. It needs CAP_NET_RAW.
package rawudp

import (
	"cmp"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	headerLength   = 8 // RFC 768
	checksumOffset = 6
	maxDatagram    = 65535
)

// Datagram is one that was overheard.
type Datagram struct {
	From    netip.AddrPort
	Payload []byte // valid until the next is read
}

// Match picks datagrams in the kernel, by a field at an offset from the start of the UDP header.
type Match struct {
	offset uint32
	size   int
	values []uint32
}

// ToPort matches a destination port.
func ToPort(port uint16) Match { return Match{offset: 2, size: 2, values: []uint32{uint32(port)}} }

// StartsWith matches a payload that has the first four bytes of one of the words.
func StartsWith(words ...string) Match {
	match := Match{offset: headerLength, size: 4}
	for _, word := range words {
		match.values = append(match.values, binary.BigEndian.Uint32([]byte(word)))
	}
	return match
}

func (m Match) attach(socket int, is4 bool) error {
	// The filter of an IPv4 socket sees the IP header, and that of an IPv6 socket does not.
	var findHeader bpf.Instruction = bpf.LoadConstant{Dst: bpf.RegX}
	if is4 {
		findHeader = bpf.LoadMemShift{}
	}

	program := []bpf.Instruction{findHeader, bpf.LoadIndirect{Off: m.offset, Size: m.size}}
	for i, value := range m.values {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipTrue: uint8(len(m.values) - i)})
	}
	assembled, err := bpf.Assemble(append(program, bpf.RetConstant{}, bpf.RetConstant{Val: maxDatagram}))
	if err != nil {
		return err
	}

	var filter []unix.SockFilter
	for _, step := range assembled {
		filter = append(filter, unix.SockFilter{Code: step.Op, Jt: step.Jt, Jf: step.Jf, K: step.K})
	}
	return unix.SetsockoptSockFprog(socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// Overhear passes on a copy of each matching datagram that arrives for local, until take returns false or ctx ends.
func Overhear(ctx context.Context, local netip.Addr, match Match, take func(Datagram) (more bool)) error {
	socket, err := open(ctx, local, match)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()

	buffer := make([]byte, maxDatagram)
	for more := true; more; {
		length, sender, err := socket.ReadFromIP(buffer)
		if err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		if length < headerLength {
			continue
		}

		host, _ := netip.AddrFromSlice(sender.IP)
		more = take(Datagram{
			From:    netip.AddrPortFrom(host.Unmap(), binary.BigEndian.Uint16(buffer)),
			Payload: buffer[headerLength:length],
		})
	}
	return nil
}

// Send sends one datagram.
func Send(ctx context.Context, from, to netip.AddrPort, payload []byte) error {
	socket, err := open(ctx, from.Addr(), Match{size: 2})
	if err != nil {
		return err
	}
	defer socket.Close()

	// IPv4 may go without a checksum, and for IPv6 the kernel fills it in.
	var header []byte
	for _, field := range []uint16{from.Port(), to.Port(), uint16(headerLength + len(payload)), 0} {
		header = binary.BigEndian.AppendUint16(header, field)
	}
	_, err = socket.WriteToIP(append(header, payload...), &net.IPAddr{IP: to.Addr().AsSlice()})
	return err
}

// open binds to local whether or not this host has that address.
func open(ctx context.Context, local netip.Addr, match Match) (*net.IPConn, error) {
	network := "ip6:17"
	if local.Is4() {
		network = "ip4:17"
	}

	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var failure error
		err := raw.Control(func(socket uintptr) { failure = configure(int(socket), local.Is4(), match) })
		return cmp.Or(err, failure)
	}}
	socket, err := config.ListenPacket(ctx, network, local.String())
	if err != nil {
		return nil, err
	}
	return socket.(*net.IPConn), nil
}

func configure(socket int, is4 bool, match Match) error {
	if err := match.attach(socket, is4); err != nil {
		return err
	}
	if is4 {
		return unix.SetsockoptInt(socket, unix.IPPROTO_IP, unix.IP_TRANSPARENT, 1)
	}

	if len(match.values) == 0 { // it only sends
		if err := unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_CHECKSUM, checksumOffset); err != nil {
			return err
		}
	}
	return unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_TRANSPARENT, 1)
}
