// Package address puts the floating addresses on an interface, announces them, and takes them off.
package address

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pbxmate/ha/link"
)

const (
	// Lifetime is how long the kernel keeps an address that is not renewed, so that none outlives the daemon.
	Lifetime = 2 * time.Second
	// RenewEvery leaves most of the lifetime for a stall.
	RenewEvery = 250 * time.Millisecond
)

// Set is the floating addresses of one interface.
type Set struct {
	Interface string
	Prefixes  []netip.Prefix
}

// Present lists those that are on the interface, under whatever prefix length they have there.
func (s Set) Present() (present []netip.Prefix, err error) {
	entries, err := s.entries()
	for _, entry := range entries {
		present = append(present, link.Prefix(entry))
	}
	return present, err
}

// TimeLeft is the longest lifetime among them, rounded up to whole seconds. It is zero when none is present.
func (s Set) TimeLeft() (left time.Duration) {
	entries, _ := s.entries()
	for _, entry := range entries {
		left = max(left, time.Duration(entry.ValidLft)*time.Second)
	}
	return left
}

func (s Set) entries() ([]netlink.Addr, error) {
	device, err := netlink.LinkByName(s.Interface)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	entries, err := netlink.AddrList(device, netlink.FAMILY_ALL)
	return slices.DeleteFunc(entries, func(entry netlink.Addr) bool {
		return !slices.ContainsFunc(s.Prefixes, func(p netip.Prefix) bool { return p.Addr() == link.Prefix(entry).Addr() })
	}), err
}

// Renew adds these addresses, or gives them a new lifetime.
func (s Set) Renew(prefixes []netip.Prefix) error {
	return s.change("add", prefixes, func(device netlink.Link, entry *netlink.Addr) error {
		entry.ValidLft = int(Lifetime / time.Second)
		if entry.IP.To4() != nil {
			entry.PreferedLft = entry.ValidLft
		} else {
			// Usable at once, and deprecated, so that the node's own connections do not leave from it.
			entry.Flags = unix.IFA_F_NODAD
		}
		return netlink.AddrReplace(device, entry)
	})
}

// Remove takes off all that are present.
func (s Set) Remove() error {
	present, err := s.Present()
	return errors.Join(err, s.change("remove", present, func(device netlink.Link, entry *netlink.Addr) error {
		if err := netlink.AddrDel(device, entry); !errors.Is(err, unix.EADDRNOTAVAIL) {
			return err
		}
		return nil // it lapsed, or went with its primary
	}))
}

func (s Set) change(verb string, prefixes []netip.Prefix, apply func(netlink.Link, *netlink.Addr) error) error {
	if len(prefixes) == 0 {
		return nil
	}
	device, err := netlink.LinkByName(s.Interface)
	if err != nil {
		return fmt.Errorf("interface %s: %w", s.Interface, err)
	}

	var failures error
	for _, prefix := range prefixes {
		network := &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
		err := apply(device, &netlink.Addr{IPNet: network})
		if err != nil && failures == nil {
			failures = fmt.Errorf("%s %s on %s: %w", verb, prefix, s.Interface, err)
		}
	}
	return failures
}

// CheckPermission fails at the start where a failover would.
func CheckPermission() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return err
	}
	if sets[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		return fmt.Errorf("set addresses: %w; pbxmate needs CAP_NET_ADMIN", os.ErrPermission)
	}
	return nil
}
