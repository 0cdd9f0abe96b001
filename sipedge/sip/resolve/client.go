package resolve

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"
)

const (
	queryTimeout = time.Second // of the first round; the second waits twice as long
	minTTL       = time.Second
	maxTTL       = 24 * time.Hour
	negativeTTL  = 30 * time.Second // at most, so that a corrected zone is soon seen
	failureTTL   = 5 * time.Second
)

type question struct {
	name string // with the final dot
	kind uint16
}

// client asks DNS servers single questions.
type client struct {
	servers  []netip.AddrPort
	system   system
	exchange func(query *dns.Msg, server netip.AddrPort, timeout time.Duration) (*dns.Msg, error)
	answers  cache[question, []dns.RR]
}

// ask returns the records of one kind. That there are none is no error.
func (c *client) ask(name string, kind uint16) result[[]dns.RR] {
	return c.answers.get(context.Background(), question{dns.CanonicalName(name), kind}, 0, c.fetch)
}

// fetch keeps the last answer for as long as no server gives another.
func (c *client) fetch(q question, last result[[]dns.RR]) result[[]dns.RR] {
	reply, err := c.query(q)
	if err != nil {
		if len(last.value) > 0 {
			err = nil
		}
		return result[[]dns.RR]{value: last.value, err: err, expires: time.Now().Add(failureTTL)}
	}
	var records []dns.RR
	ttl := maxTTL
	for _, record := range reply.Answer { // with any CNAMEs that lead to them
		ttl = min(ttl, seconds(record.Header().Ttl))
		if record.Header().Rrtype == q.kind {
			records = append(records, record)
		}
	}
	if len(records) == 0 {
		ttl = min(ttl, negativeTTL)
		for _, record := range reply.Ns {
			if soa, ok := record.(*dns.SOA); ok {
				ttl = min(ttl, seconds(soa.Minttl), seconds(soa.Hdr.Ttl))
			}
		}
	}
	return result[[]dns.RR]{value: records, expires: time.Now().Add(max(ttl, minTTL))}
}

func seconds(ttl uint32) time.Duration { return time.Duration(ttl) * time.Second }

func (c *client) query(q question) (*dns.Msg, error) {
	servers := c.servers
	if len(servers) == 0 {
		servers = c.system.files().servers
	}
	err := errors.New("there is no DNS server; set dns_servers")
	for _, timeout := range [...]time.Duration{queryTimeout, 2 * queryTimeout} {
		for _, server := range servers {
			query := new(dns.Msg).SetQuestion(q.name, q.kind)
			reply, failure := c.exchange(query, server, timeout)
			switch {
			case failure != nil:
				err = fmt.Errorf("DNS server %s: %w", server, failure)
			case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
				err = fmt.Errorf("DNS server %s answered %s", server, dns.RcodeToString[reply.Rcode])
			case len(reply.Question) != 1 || dns.CanonicalName(reply.Question[0].Name) != q.name:
				err = fmt.Errorf("DNS server %s answered another question", server)
			default:
				return reply, nil
			}
		}
	}
	return nil, err
}

func exchange(query *dns.Msg, server netip.AddrPort, timeout time.Duration) (*dns.Msg, error) {
	reply, _, err := (&dns.Client{Timeout: timeout, UDPSize: dns.DefaultMsgSize}).Exchange(query, server.String())
	if reply != nil && reply.Truncated {
		reply, _, err = (&dns.Client{Net: "tcp", Timeout: timeout}).Exchange(query, server.String())
	}
	return reply, err
}
