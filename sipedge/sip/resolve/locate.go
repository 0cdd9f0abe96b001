package resolve

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"pbxmate/sipedge/sip"
)

// maxRecords bounds the NAPTR or SRV records that one answer makes us follow.
const maxRecords = 64

var (
	naptrServices = map[string]sip.Transport{"SIP+D2U": sip.UDP, "SIP+D2T": sip.TCP, "SIPS+D2T": sip.TLS}
	srvPrefixes   = [...]string{sip.UDP: "_sip._udp.", sip.TCP: "_sip._tcp.", sip.TLS: "_sips._tcp."}
)

// search is one walk from a name to its servers.
type search struct {
	*client
	name    Name
	found   servers
	expires time.Time // of the shortest-lived answer used
	failure error
}

func (c *client) locate(name Name, _ result[servers]) result[servers] {
	s := search{client: c, name: name, expires: time.Now().Add(maxTTL)}
	_, inHostsFile := c.system.files().hosts[dns.CanonicalName(name.Host)]
	if name.Port != 0 || inHostsFile || !s.followNAPTR() && !s.trySRV() {
		transport := max(name.Transport, sip.UDP)
		s.add(server{}, name.Host, cmp.Or(name.Port, transport.DefaultPort()), transport)
	}
	if len(s.found) == 0 {
		cause := cmp.Or(s.failure, errors.New("DNS has no address for it"))
		return result[servers]{err: fmt.Errorf("resolve %s: %w", name.Host, cause), expires: s.expires}
	}
	return result[servers]{value: s.found, expires: s.expires}
}

func (s *search) expireBy(limit time.Time) {
	if limit.Before(s.expires) {
		s.expires = limit
	}
}

// records goes on after a failure, since some resolvers refuse every kind but A.
func records[R dns.RR](s *search, name string, kind uint16) (found []R) {
	answer := s.ask(name, kind)
	s.expireBy(answer.expires)
	s.failure = cmp.Or(answer.err, s.failure)
	for _, record := range answer.value {
		if typed, ok := record.(R); ok && len(found) < maxRecords {
			found = append(found, typed)
		}
	}
	return found
}

func (s *search) followNAPTR() bool {
	if s.name.Transport != 0 {
		return false
	}
	pointers := records[*dns.NAPTR](s, s.name.Host, dns.TypeNAPTR)
	slices.SortStableFunc(pointers, func(a, b *dns.NAPTR) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
	})
	for rank, pointer := range pointers {
		if transport, ok := naptrServices[strings.ToUpper(pointer.Service)]; ok && strings.EqualFold(pointer.Flags, "s") {
			s.followSRV(pointer.Replacement, transport, rank)
		}
	}
	return len(s.found) > 0
}

// trySRV takes the first transport that has servers. It reports whether the name has any SRV records.
func (s *search) trySRV() (published bool) {
	for transport := sip.UDP; transport <= sip.TLS && len(s.found) == 0; transport++ {
		if s.name.Transport == 0 || s.name.Transport == transport {
			published = s.followSRV(srvPrefixes[transport]+s.name.Host, transport, 0) || published
		}
	}
	return published
}

func (s *search) followSRV(name string, transport sip.Transport, rank int) (published bool) {
	services := records[*dns.SRV](s, name, dns.TypeSRV)
	slices.SortStableFunc(services, func(a, b *dns.SRV) int { return cmp.Compare(a.Priority, b.Priority) })
	for _, service := range services {
		if service.Target != "." && service.Port != 0 { // "." says that the service is not offered
			tier := rank<<16 | int(service.Priority)
			s.add(server{tier: tier, weight: int(service.Weight)}, service.Target, service.Port, transport)
		}
	}
	return len(services) > 0
}

func (s *search) add(found server, host string, port uint16, transport sip.Transport) {
	for _, addr := range s.addresses(host) {
		// The certificate must show the name that was asked for, not one that DNS chose (RFC 5922).
		endpoint := sip.Endpoint{Addr: netip.AddrPortFrom(addr, port), Name: strings.TrimSuffix(s.name.Host, "."), Transport: transport}
		if addr.IsValid() && !addr.IsUnspecified() && !addr.IsMulticast() && !s.found.has(endpoint) && !slices.Contains(found.endpoints, endpoint) {
			found.endpoints = append(found.endpoints, endpoint)
		}
	}
	if len(found.endpoints) > 0 {
		s.found = append(s.found, found)
	}
}

func (s *search) addresses(host string) (found []netip.Addr) {
	files := s.system.files()
	if listed, ok := files.hosts[dns.CanonicalName(host)]; ok {
		s.expireBy(files.expires)
		return listed
	}
	candidates := []string{host}
	if len(s.servers) == 0 {
		candidates = (&dns.ClientConfig{Search: files.search, Ndots: 1}).NameList(host)
	}
	add := func(ip net.IP) {
		addr, _ := netip.AddrFromSlice(ip)
		found = append(found, addr.Unmap())
	}
	for _, name := range candidates {
		for _, record := range records[*dns.A](s, name, dns.TypeA) {
			add(record.A)
		}
		for _, record := range records[*dns.AAAA](s, name, dns.TypeAAAA) {
			add(record.AAAA)
		}
		if len(found) > 0 {
			break
		}
	}
	return found
}
