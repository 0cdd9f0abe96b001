package resolve

import (
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// filesTTL is how soon a change to the system's files is seen.
const filesTTL = 5 * time.Second

// system reads the host's own name configuration.
type system struct {
	hostsFile, resolvConf string

	mu   sync.Mutex
	last systemFiles
}

type systemFiles struct {
	hosts   map[string][]netip.Addr // by canonical name
	servers []netip.AddrPort
	search  []string
	expires time.Time
}

// files counts a file that cannot be read as empty, as the C library does.
func (s *system) files() systemFiles {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Now().Before(s.last.expires) {
		return s.last
	}
	hosts, _ := os.ReadFile(s.hostsFile)
	s.last = systemFiles{hosts: parseHosts(string(hosts)), expires: time.Now().Add(filesTTL)}
	if config, err := dns.ClientConfigFromFile(s.resolvConf); err == nil {
		s.last.search = config.Search
		for _, server := range config.Servers {
			if addr, err := netip.ParseAddr(server); err == nil {
				s.last.servers = append(s.last.servers, netip.AddrPortFrom(addr, 53))
			}
		}
	}
	return s.last
}

func parseHosts(text string) map[string][]netip.Addr {
	hosts := map[string][]netip.Addr{}
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		if addr, err := netip.ParseAddr(fields[0]); err == nil {
			for _, name := range fields[1:] {
				name = dns.CanonicalName(name)
				hosts[name] = append(hosts[name], addr.Unmap())
			}
		}
	}
	hosts["localhost."] = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	return hosts
}
