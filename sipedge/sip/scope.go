package sip

import "net/netip"

// sharedSpace lies behind a provider's NAT (RFC 6598).
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

// IsPrivate reports whether addr is of a network that is reached from outside only through a NAT.
func IsPrivate(addr netip.Addr) bool { return addr.IsPrivate() || sharedSpace.Contains(addr.Unmap()) }

// IsPublic reports whether addr is a host's address on the Internet.
func IsPublic(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !IsPrivate(addr) }
