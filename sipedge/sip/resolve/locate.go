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

	"pbxmate/internal/cache"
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
	dns     *client
	name    Name
	found   servers
	expires time.Time // of the shortest-lived answer used
	failure error
}

func (c *client) locate(name Name) cache.Entry[servers] {
	s := search{dns: c, name: name, expires: time.Now().Add(maxTTL)}
	s.walk()

	if len(s.found) == 0 {
		cause := cmp.Or(s.failure, errors.New("DNS has no address for it"))
		return cache.Entry[servers]{Err: fmt.Errorf("resolve %s: %w", name.Host, cause), Expires: s.expires}
	}
	return cache.Entry[servers]{Value: s.found, Expires: s.expires}
}

// walk follows RFC 3263 sections 4.1 and 4.2: NAPTR, then SRV, then the host's own addresses.
func (s *search) walk() {
	_, inHostsFile := s.dns.system.files().hosts[dns.CanonicalName(s.name.Host)]
	if s.name.Port == 0 && !inHostsFile {
		s.followNAPTR()
		if len(s.found) > 0 {
			return
		}

		published := s.trySRV()
		if published {
			return
		}
	}

	transport := max(s.name.Transport, sip.UDP)
	s.add(server{}, s.name.Host, cmp.Or(s.name.Port, transport.DefaultPort()), transport)
}

func (s *search) expireBy(limit time.Time) {
	if limit.Before(s.expires) {
		s.expires = limit
	}
}

// records goes on after a failure, since some resolvers refuse every kind but A.
func records[R dns.RR](s *search, name string, kind uint16) (found []R) {
	answer := s.dns.ask(name, kind)
	s.expireBy(answer.Expires)
	s.failure = cmp.Or(answer.Err, s.failure)

	for _, record := range answer.Value {
		if typed, ok := record.(R); ok && len(found) < maxRecords {
			found = append(found, typed)
		}
	}
	return found
}

// followNAPTR lets DNS choose the transports, unless the URI has (RFC 3263 section 4.1).
func (s *search) followNAPTR() {
	if s.name.Transport != 0 {
		return
	}

	pointers := records[*dns.NAPTR](s, s.name.Host, dns.TypeNAPTR)
	slices.SortStableFunc(pointers, func(a, b *dns.NAPTR) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
	})
	for rank, pointer := range pointers {
		transport, supported := naptrServices[strings.ToUpper(pointer.Service)]
		if supported && strings.EqualFold(pointer.Flags, "s") {
			s.followSRV(pointer.Replacement, transport, rank)
		}
	}
}

// trySRV takes the first transport that has servers. It reports whether the name has any SRV records.
func (s *search) trySRV() (published bool) {
	for transport := sip.UDP; transport <= sip.TLS && len(s.found) == 0; transport++ {
		if s.name.Transport == 0 || s.name.Transport == transport {
			hasRecords := s.followSRV(srvPrefixes[transport]+s.name.Host, transport, 0)
			published = published || hasRecords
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
	// The certificate must show the name that was asked for, not one that DNS chose (RFC 5922).
	certificateName := strings.TrimSuffix(s.name.Host, ".")

	for _, addr := range s.addresses(host) {
		endpoint := sip.Endpoint{Addr: netip.AddrPortFrom(addr, port), Name: certificateName, Transport: transport}
		usable := addr.IsValid() && !addr.IsUnspecified() && !addr.IsMulticast()
		known := s.found.has(endpoint) || slices.Contains(found.endpoints, endpoint)
		if usable && !known {
			found.endpoints = append(found.endpoints, endpoint)
		}
	}

	if len(found.endpoints) > 0 {
		s.found = append(s.found, found)
	}
}

func (s *search) addresses(host string) (found []netip.Addr) {
	files := s.dns.system.files()
	if listed, ok := files.hosts[dns.CanonicalName(host)]; ok {
		s.expireBy(files.expires)
		return listed
	}

	candidates := []string{host}
	if len(s.dns.servers) == 0 {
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
