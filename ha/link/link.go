// Package link reads the state of a network interface, and tells when it may have changed.
package link

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pbxmate/ha/ipsocket"
)

// Query says what to find out about an interface.
type Query struct {
	Name     string
	Toward   netip.Addr   // a peer; the source is of its family and scope
	Source   netip.Addr   // if set, the only source allowed
	Floating []netip.Addr // never a source
}

// State is an interface at one moment.
type State struct {
	Index    int
	Hardware net.HardwareAddr
	Source   netip.Addr
	Networks []netip.Prefix
	Fault    string // why it cannot be used
}

// Up fails for an interface that is absent, down, or without a carrier.
func Up(name string) error {
	_, err := find(name)
	return err
}

func find(name string) (netlink.Link, error) {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	if up := uint32(unix.IFF_UP | unix.IFF_LOWER_UP); device.Attrs().RawFlags&up != up {
		return device, fmt.Errorf("interface %s is down", name)
	}
	return device, nil
}

// Read returns an error only when the kernel could not be asked, which says nothing of the interface.
func Read(query Query) (State, error) {
	device, linkError := find(query.Name)
	if device == nil {
		if isAbsent(linkError) {
			return State{Fault: "interface " + query.Name + " does not exist"}, nil
		}
		return State{}, linkError
	}

	addresses, err := netlink.AddrList(device, netlink.FAMILY_ALL)
	if err != nil {
		return State{}, err
	}

	state := State{Index: device.Attrs().Index, Hardware: device.Attrs().HardwareAddr}
	best := 0
	for _, entry := range addresses {
		prefix := Prefix(entry)
		if entry.Flags&unix.IFA_F_TENTATIVE != 0 || slices.Contains(query.Floating, prefix.Addr()) {
			continue
		}
		state.Networks = append(state.Networks, prefix)
		if fit := query.fit(prefix, entry.Flags); fit > best {
			best, state.Source = fit, prefix.Addr()
		}
	}

	switch {
	case linkError != nil:
		state.Fault = linkError.Error()
	case best == 0 && query.Source.IsValid():
		state.Fault = fmt.Sprintf("interface %s does not have the source address %s", query.Name, query.Source)
	case best == 0:
		state.Fault = "interface " + query.Name + " has no address of its own to send adverts from"
	}
	return state, nil
}

// fit ranks an address as the source. Zero rules it out.
func (q Query) fit(own netip.Prefix, flags int) int {
	address := own.Addr()
	switch {
	case q.Source.IsValid() && address == q.Source:
		return 1
	case q.Source.IsValid():
		return 0
	case address.Is4() != q.Toward.Is4(), address.IsLinkLocalUnicast() != q.Toward.IsLinkLocalUnicast():
		return 0
	case flags&unix.IFA_F_SECONDARY != 0: // on IPv6, a temporary address
		return 1
	case own.Contains(q.Toward):
		return 3
	default:
		return 2
	}
}

// Prefix converts one of netlink's addresses.
func Prefix(entry netlink.Addr) netip.Prefix {
	bits, _ := entry.Mask.Size()
	return netip.PrefixFrom(ipsocket.Addr(entry.IP), bits)
}

// Gateways are the next hops of the default routes: those through this interface, or else all.
func Gateways(interfaceIndex int) ([]netip.Addr, error) {
	var here, elsewhere []netip.Addr
	err := netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{}, 0, func(route netlink.Route) bool {
		if route.Dst != nil && slices.Max(route.Dst.Mask) != 0 {
			return true
		}
		for _, hop := range append(route.MultiPath, &netlink.NexthopInfo{Gw: route.Gw, LinkIndex: route.LinkIndex}) {
			switch gateway := ipsocket.Addr(hop.Gw); {
			case !gateway.IsValid():
			case hop.LinkIndex == interfaceIndex:
				here = append(here, gateway)
			case !gateway.IsLinkLocalUnicast():
				elsewhere = append(elsewhere, gateway)
			}
		}
		return true
	})
	if len(here) == 0 {
		return elsewhere, err
	}
	return here, err
}

// Watch calls changed when a link changes or an address is deleted, and once a second in any case.
func Watch(ctx context.Context, changed func()) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("watch the interfaces: %w", err)
	}
	events := os.NewFile(uintptr(fd), "netlink")
	defer func() { _ = events.Close() }()

	groups := uint32(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return fmt.Errorf("watch the interfaces: %w", err)
	}
	stop := context.AfterFunc(ctx, func() { _ = events.Close() })
	defer stop()

	header := make([]byte, unix.SizeofNlMsghdr)
	for ctx.Err() == nil {
		changed()
		_ = events.SetReadDeadline(time.Now().Add(time.Second))
		for { // each renewal of the floating address is an RTM_NEWADDR
			_, err := events.Read(header)
			if err != nil || binary.NativeEndian.Uint16(header[4:]) != unix.RTM_NEWADDR {
				break
			}
		}
	}
	return nil
}

func isAbsent(err error) bool { return errors.As(err, new(netlink.LinkNotFoundError)) }
