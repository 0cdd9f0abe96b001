package transport

import (
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"pbxmate/sipedge/sip"
)

// lacksListener reports whether the peer of a connection could not dial back, and so must reuse it (RFC 5923).
func (n *Network) lacksListener(flow Flow) bool {
	t := flow.Remote.Transport
	return (t == sip.TCP || t == sip.TLS) && !slices.Contains(n.listen, Listen{t, flow.Local})
}

// localPort is where the peer of a flow reaches the edge: a listener's port, or else the connection's own.
func (n *Network) localPort(flow Flow) uint16 {
	if n.lacksListener(flow) {
		return n.aliasPorts.of(flow)
	}
	return flow.Local.Port()
}

// aliasPorts are the ports that connections without a listener are dialled from. A port is chosen before the
// dial, since the first message names it. It is kept, so that a call's Record-Route fits the next connection too.
type aliasPorts struct {
	mu      sync.Mutex
	ports   map[aliasKey]uint16
	sockets []int // that hold the ports
}

// aliasKey has the name, because each name has a connection of its own to a TLS server.
type aliasKey struct {
	local netip.AddrPort
	name  string
}

// preferredPort is a dynamic port (RFC 6335) that is the same after a restart and on the other node of a pair.
func (k aliasKey) preferredPort() int {
	const first, count = 49152, 11000
	return first + int(crc32.ChecksumIEEE(fmt.Append(nil, k.local, k.name))%count)
}

// of is 0 when the host has no port or descriptor to spare.
func (a *aliasPorts) of(flow Flow) uint16 {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ports == nil {
		a.ports = map[aliasKey]uint16{}
	}

	key := aliasKey{flow.Local, flow.Remote.Name}
	is4 := flow.Local.Addr().Is4()
	if a.ports[key] == 0 {
		a.ports[key] = a.reserve(is4, key.preferredPort())
	}
	if a.ports[key] == 0 {
		a.ports[key] = a.reserve(is4, 0)
	}
	return a.ports[key]
}

// reserve binds a socket that never listens, to every address, since a floating one may not be here yet.
func (a *aliasPorts) reserve(is4 bool, wanted int) (port uint16) {
	family, anywhere := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: wanted})
	if is4 {
		family, anywhere = unix.AF_INET, &unix.SockaddrInet4{Port: wanted}
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}

	// After a failure of either, the socket has no port, or the dial takes another.
	_ = unix.Bind(fd, anywhere)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)

	bound, _ := unix.Getsockname(fd)
	switch bound := bound.(type) {
	case *unix.SockaddrInet4:
		port = uint16(bound.Port)
	case *unix.SockaddrInet6:
		port = uint16(bound.Port)
	}

	if port == 0 {
		_ = unix.Close(fd)
	} else {
		a.sockets = append(a.sockets, fd)
	}
	return port
}

func (a *aliasPorts) release() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, fd := range a.sockets {
		_ = unix.Close(fd)
	}
	a.ports, a.sockets = nil, nil
}
