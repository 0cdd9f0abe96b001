// Package ipsocket is one packet socket for IPv4 or IPv6, with the addresses, interface and TTL of each packet.
package ipsocket

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"pbxmate/internal/fault"
)

// MaxTTL is on every packet sent. It shows a receiver that no router was between.
const MaxTTL = 255

// classNetworkControl is DSCP CS6, which switches queue ahead of a flood of media.
const classNetworkControl = 0xc0

// Header is the IP side of a packet. In one to send, From and Interface may be zero.
type Header struct {
	From, To  netip.Addr
	Interface int
	TTL       int
}

// Socket is bound to no interface, so it outlives one that is made anew.
type Socket struct {
	conn net.PacketConn
	v4   *ipv4.PacketConn // one of the two is nil
	v6   *ipv6.PacketConn
	port int // zero on a raw socket
}

// Raw opens a socket for an IP protocol.
func Raw(isIPv6 bool, protocol int) (*Socket, error) {
	s, err := open(isIPv6, fmt.Sprintf("ip%s:%d", family(isIPv6), protocol), "", 0)
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w; pbxmate needs CAP_NET_RAW", err)
	}
	return s, err
}

// UDP opens a socket that sends to the same port as it listens on.
func UDP(isIPv6 bool, port int) (*Socket, error) {
	return open(isIPv6, "udp"+family(isIPv6), ":"+strconv.Itoa(port), port)
}

func family(isIPv6 bool) string {
	if isIPv6 {
		return "6"
	}
	return "4"
}

func open(isIPv6 bool, network, address string, port int) (*Socket, error) {
	conn, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, err
	}

	s := &Socket{conn: conn, port: port}
	if isIPv6 {
		s.v6 = ipv6.NewPacketConn(conn)
		err = errors.Join(s.v6.SetControlMessage(ipv6.FlagHopLimit|ipv6.FlagDst|ipv6.FlagInterface, true),
			s.v6.SetHopLimit(MaxTTL), s.v6.SetMulticastHopLimit(MaxTTL), s.v6.SetMulticastLoopback(false),
			s.v6.SetTrafficClass(classNetworkControl))
	} else {
		s.v4 = ipv4.NewPacketConn(conn)
		err = errors.Join(s.v4.SetControlMessage(ipv4.FlagTTL|ipv4.FlagDst|ipv4.FlagInterface, true),
			s.v4.SetTTL(MaxTTL), s.v4.SetMulticastTTL(MaxTTL), s.v4.SetMulticastLoopback(false),
			s.v4.SetTOS(classNetworkControl))
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close ends Serve.
func (s *Socket) Close() { _ = s.conn.Close() }

// Join listens to a multicast group. It may be repeated.
func (s *Socket) Join(group netip.Addr, interfaceIndex int) (err error) {
	device, address := &net.Interface{Index: interfaceIndex}, &net.IPAddr{IP: group.AsSlice()}
	if s.v6 != nil {
		err = s.v6.JoinGroup(device, address)
	} else {
		err = s.v4.JoinGroup(device, address)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil
	}
	return err
}

// Send gives up on a full buffer, but not so soon that a busy processor would lose the packet.
func (s *Socket) Send(payload []byte, header Header) (err error) {
	var to net.Addr = &net.IPAddr{IP: header.To.AsSlice()}
	if s.port != 0 {
		to = &net.UDPAddr{IP: header.To.AsSlice(), Port: s.port}
	}

	_ = s.conn.SetWriteDeadline(time.Now().Add(250 * time.Millisecond))
	if s.v6 != nil {
		_, err = s.v6.WriteTo(payload, &ipv6.ControlMessage{Src: header.From.AsSlice(), IfIndex: header.Interface}, to)
	} else {
		_, err = s.v4.WriteTo(payload, &ipv4.ControlMessage{Src: header.From.AsSlice(), IfIndex: header.Interface}, to)
	}
	return err
}

// Serve hands over each packet until the socket is closed. The payload is valid during the call.
// A panic in take costs that packet alone, since a node that stopped listening would take over.
func (s *Socket) Serve(ctx context.Context, log *slog.Logger, take func(payload []byte, header Header)) {
	fault.HA.KeepRunning(ctx, log, func(context.Context) { s.receive(log, take) })
}

func (s *Socket) receive(log *slog.Logger, take func(payload []byte, header Header)) {
	buffer := make([]byte, 8192)
	for {
		payload, header, err := s.read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && header.From.IsValid() && header.To.IsValid() {
			_ = fault.HA.Contain(log, func() { take(payload, header) })
		}
	}
}

func (s *Socket) read(buffer []byte) ([]byte, Header, error) {
	if s.v6 != nil {
		n, control, _, err := s.v6.ReadFrom(buffer)
		if err != nil || control == nil {
			return nil, Header{}, err
		}
		return buffer[:n], Header{Addr(control.Src), Addr(control.Dst), control.IfIndex, control.HopLimit}, nil
	}
	n, control, _, err := s.v4.ReadFrom(buffer)
	if err != nil || control == nil {
		return nil, Header{}, err
	}
	return buffer[:n], Header{Addr(control.Src), Addr(control.Dst), control.IfIndex, control.TTL}, nil
}

// Addr converts an address. It is invalid when ip is nil.
func Addr(ip net.IP) netip.Addr {
	address, _ := netip.AddrFromSlice(ip)
	return address.Unmap()
}
