package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/mdlayher/arp"
	"github.com/mdlayher/ndp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pbxmate/ha/ipsocket"
)

// Announcer tells the neighbours where the addresses are, by ARP and NDP.
type Announcer struct {
	set Set
	arp int
	ndp *ipsocket.Socket // nil without an IPv6 address
}

// NewAnnouncer opens its sockets now, for opening one during a failover costs time.
func NewAnnouncer(set Set) (a *Announcer, err error) {
	a = &Announcer{set: set}
	a.arp, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket for ARP (pbxmate needs CAP_NET_RAW): %w", err)
	}

	if slices.ContainsFunc(set.Prefixes, func(p netip.Prefix) bool { return p.Addr().Is6() }) {
		a.ndp, err = ipsocket.Raw(true, unix.IPPROTO_ICMPV6)
		if err != nil {
			a.Close()
			return nil, err
		}
	}
	return a, nil
}

// Close frees the sockets.
func (a *Announcer) Close() {
	_ = unix.Close(a.arp)
	if a.ndp != nil {
		a.ndp.Close()
	}
}

// Announce sends one round. An interface that is not Ethernet has no neighbours to tell.
func (a *Announcer) Announce() error {
	device, err := netlink.LinkByName(a.set.Interface)
	if err != nil || len(device.Attrs().HardwareAddr) != 6 {
		return err
	}
	return a.announce(device.Attrs().Index, device.Attrs().HardwareAddr)
}

// AnnounceAt tells the neighbours that the addresses are at another host, if the kernel knows that host's hardware address.
func (a *Announcer) AnnounceAt(host netip.Addr) error {
	device, err := netlink.LinkByName(a.set.Interface)
	if err != nil {
		return err
	}
	neighbours, err := netlink.NeighList(device.Attrs().Index, netlink.FAMILY_ALL)
	if err != nil {
		return err
	}

	for _, neighbour := range neighbours {
		if neighbour.IP.Equal(host.AsSlice()) && len(neighbour.HardwareAddr) == 6 {
			return a.announce(device.Attrs().Index, neighbour.HardwareAddr)
		}
	}
	return nil
}

func (a *Announcer) announce(index int, hardware net.HardwareAddr) (err error) {
	for _, prefix := range a.set.Prefixes {
		send := a.sendNDP
		if prefix.Addr().Is4() {
			send = a.sendARP
		}
		err = errors.Join(err, send(prefix.Addr(), index, hardware))
	}
	return err
}

// sendARP sends a request and a reply, since some routers heed only one of the two.
func (a *Announcer) sendARP(address netip.Addr, index int, hardware net.HardwareAddr) error {
	everyone := &unix.SockaddrLinklayer{
		Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ARP)),
		Ifindex:  index, Halen: 6, Addr: [8]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
	}

	targets := map[arp.Operation]net.HardwareAddr{arp.OperationRequest: make([]byte, 6), arp.OperationReply: hardware}
	for operation, target := range targets {
		packet, err := arp.NewPacket(operation, hardware, address, target, address)
		if err != nil {
			return err
		}
		payload, err := packet.MarshalBinary()
		if err != nil {
			return err
		}
		if err := unix.Sendto(a.arp, payload, 0, everyone); err != nil {
			return fmt.Errorf("send ARP: %w", err)
		}
	}
	return nil
}

func (a *Announcer) sendNDP(address netip.Addr, index int, hardware net.HardwareAddr) error {
	payload, err := ndp.MarshalMessage(&ndp.NeighborAdvertisement{
		Override: true, TargetAddress: address,
		Options: []ndp.Option{&ndp.LinkLayerAddress{Direction: ndp.Target, Addr: hardware}},
	})
	if err != nil {
		return err
	}
	return a.ndp.Send(payload, ipsocket.Header{From: address, To: netip.IPv6LinkLocalAllNodes(), Interface: index})
}
