package register

import (
	"cmp"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// contactOf is the URI at which the carrier is to call the trunk.
func contactOf(t *trunk.Trunk, own sip.URI, learned netip.AddrPort) sip.URI {
	own.User = sip.EscapeUser(t.ContactUser)
	if t.ContactAddress != "" {
		fixed, _ := sip.ParseURI("sip:" + t.ContactAddress)
		own.Host, own.Port = fixed.Host, fixed.Port
		own.Params = cmp.Or(fixed.Params, own.Params)
	} else if _, numeric := own.Endpoint(); numeric && learned.IsValid() { // a name stays
		own.Host, own.Port = learned.Addr().String(), learned.Port()
	}

	if _, named := t.ContactParams.Get("transport"); named {
		own.Params = own.Params.Without("transport")
	}
	own.Params += t.ContactParams
	return own
}

// seenAddress is where the server saw a request come from, or zero when the edge's own address will do.
func seenAddress(via sip.ViaHop, own sip.URI, transport sip.Transport, before netip.AddrPort) netip.AddrPort {
	local, _ := own.Endpoint()
	addr, addrErr := netip.ParseAddr(strings.Trim(via.Params.Value("received"), "[]"))
	port, portErr := strconv.ParseUint(via.Params.Value("rport"), 10, 16)
	if addrErr != nil && portErr != nil {
		return before
	}

	addr = addr.Unmap().WithZone("")
	if addrErr != nil {
		addr = local.Addr.Addr()
	}
	if portErr != nil || port == 0 {
		port = uint64(own.Port)
	}

	seen := netip.AddrPortFrom(addr, uint16(port))
	_, alias := via.Params.Get("alias") // then there is no listener
	switch {
	case seen == local.Addr, addr.IsUnspecified(), addr.IsMulticast():
	case transport != sip.UDP && addr == local.Addr.Addr() && !alias:
		// There is no NAT, and only the listener's port takes new connections.
	case !sip.IsPublic(addr) && sip.IsPublic(local.Addr.Addr()):
		// That is the carrier's own load balancer.
	default:
		return seen
	}
	return netip.AddrPort{}
}

// grantedExpiry reads how long our binding lasts. Its contact says so before Expires does (RFC 3261 section 10.2.4).
func grantedExpiry(response *sip.Message, ours sip.URI, asked int) int {
	granted := -1
	for _, contact := range candidateContacts(response, ours) {
		// When it is not clear which is ours, the shortest is safe. A zero among them is one that was replaced.
		seconds := leadingNumber(sip.Unquote(contact.Params.Value("expires")))
		isOurs := contact.URI.Number() == ours.Number() && sameSocket(contact.URI, ours)
		if seconds < 0 || (seconds == 0 && !isOurs) {
			continue
		}
		if granted <= 0 || (seconds > 0 && seconds < granted) {
			granted = seconds
		}
	}
	if granted >= 0 {
		return granted
	}

	if seconds := leadingNumber(response.Header("Expires")); seconds >= 0 {
		return seconds
	}
	return asked
}

// candidateContacts picks, from all of the account's contacts, those that are likeliest to be ours.
// The registrar or a router may have rewritten its address, and a border controller its user too.
func candidateContacts(response *sip.Message, ours sip.URI) []sip.Address {
	var exact, moved, foreign []sip.Address
	for _, list := range response.Values("Contact") {
		for list != "" {
			var first string
			first, list = sip.CutList(list)
			contact, err := sip.ParseAddress(first)

			switch sameUser, here := contact.URI.Number() == ours.Number(), sameSocket(contact.URI, ours); {
			case err != nil:
			case sameUser && here:
				exact = append(exact, contact)
			case sameUser:
				moved = append(moved, contact)
			case !here: // else it is another trunk of this edge
				foreign = append(foreign, contact)
			}
		}
	}

	switch {
	case len(exact) > 0:
		return exact
	case len(moved) > 0:
		return moved
	default:
		return foreign
	}
}

func sameSocket(a, b sip.URI) bool {
	first, firstNumeric := a.Endpoint()
	second, secondNumeric := b.Endpoint()
	if firstNumeric && secondNumeric {
		return first == second
	}
	return strings.EqualFold(a.Host, b.Host) && a.Port == b.Port
}

func minExpires(response *sip.Message) int { return leadingNumber(response.Header("Min-Expires")) }

// leadingNumber reads the seconds that start a value such as "120 (busy);duration=60", or is -1.
func leadingNumber(value string) int {
	digits := value[:len(value)-len(strings.TrimLeft(value, "0123456789"))]
	if digits == "" {
		return -1
	}
	number, _ := strconv.ParseUint(digits, 10, 64) // the largest, when out of range
	return int(min(number, math.MaxInt32))
}
