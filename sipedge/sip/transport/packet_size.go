package transport

// Links are taken to carry Ethernet's 1,500 bytes.
const (
	linkMTU        = 1500
	udpHeader      = 8
	ipv4Header     = 20
	ipv6Header     = 40
	fragmentHeader = 8 // of IPv6
)

// Packets is how many IP packets a datagram of this size takes to the peer.
func (f Flow) Packets(size int) int {
	whole, fragment := linkMTU-ipv4Header, linkMTU-ipv4Header
	if f.Remote.Addr.Addr().Is6() {
		whole = linkMTU - ipv6Header
		fragment = (whole - fragmentHeader) &^ 7 // offsets count in eights
	}

	size += udpHeader
	if size <= whole {
		return 1
	}
	return (size + fragment - 1) / fragment
}
