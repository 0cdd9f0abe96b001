package transport

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"pbxmate/sipedge/sip"
)

// The ICMP errors of RFC 792 and RFC 4443 that matter here.
const (
	icmpUnreachable         = 3
	icmpFragmentationNeeded = 4 // a code of icmpUnreachable
	icmpParameterProblem    = 12
	icmp6Unreachable        = 1
	icmp6ParameterProblem   = 4

	largestQuote = 1280 // an ICMP error fits the smallest packet
)

// askForErrors makes the kernel queue ICMP errors, which it otherwise drops for a socket that is not connected.
func (s *udpSocket) askForErrors() error {
	if s.local.Addr().Is4() {
		return setOption(s.raw, unix.SOL_IP, unix.IP_RECVERR, 1)
	}
	return setOption(s.raw, unix.SOL_IPV6, unix.IPV6_RECVERR, 1)
}

// isICMPError reports whether a read failed only to tell of an ICMP error.
func isICMPError(errno syscall.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET,
		unix.ENOPROTOOPT, unix.EPROTO, unix.EMSGSIZE, unix.EACCES, unix.EOPNOTSUPP:
		return true
	default:
		return false
	}
}

// readErrors empties the socket's error queue, and hands up each datagram that was refused.
func (n *Network) readErrors(ctx context.Context, s *udpSocket, fd uintptr) {
	var quote [largestQuote]byte
	var control [128]byte
	for ctx.Err() == nil {
		length, controlLength, _, to, err := unix.Recvmsg(int(fd), quote[:], control[:], unix.MSG_ERRQUEUE)
		if err != nil {
			return
		}

		if cause := refusalIn(control[:controlLength]); cause != nil {
			remote := sip.Endpoint{Transport: sip.UDP, Addr: addressOf(to)}
			n.deliver(Packet{
				Text:    string(quote[:length]),
				Flow:    Flow{Local: s.local, Remote: remote},
				Refused: fmt.Errorf("send to %s: %w", remote, cause),
			})
		}
	}
}

// refusalIn reads the kernel's report. It is nil for the errors that RFC 3261 section 18.4 says to ignore.
func refusalIn(control []byte) error {
	messages, _ := unix.ParseSocketControlMessage(control)
	if len(messages) == 0 {
		return nil
	}
	var e unix.SockExtendedErr
	if _, err := binary.Decode(messages[0].Data, binary.NativeEndian, &e); err != nil {
		return nil
	}

	unreachable := e.Type == icmpUnreachable && e.Code != icmpFragmentationNeeded
	refused4 := e.Origin == unix.SO_EE_ORIGIN_ICMP && (unreachable || e.Type == icmpParameterProblem)
	refused6 := e.Origin == unix.SO_EE_ORIGIN_ICMP6 && (e.Type == icmp6Unreachable || e.Type == icmp6ParameterProblem)
	if refused4 || refused6 {
		return syscall.Errno(e.Errno)
	}
	return nil
}

func addressOf(address unix.Sockaddr) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr), uint16(a.Port))
	default:
		return netip.AddrPort{}
	}
}
