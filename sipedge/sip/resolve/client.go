package resolve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"pbxmate/internal/cache"
	"pbxmate/internal/fault"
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
	answers  *cache.Cache[question, []dns.RR]
	log      *slog.Logger
}

// answer is the records of one name and kind.
type answer = cache.Entry[[]dns.RR]

// ask returns the records of one kind. That there are none is no error.
func (c *client) ask(name string, kind uint16) answer {
	q := question{dns.CanonicalName(name), kind}
	return c.answers.Get(context.Background(), c.log, q, func(last answer) answer { return c.fetch(q, last) })
}

// fetch keeps the last answer for as long as no server gives another.
func (c *client) fetch(q question, last answer) answer {
	var fetched answer
	var failure error
	panicked := fault.Edge.Contain(c.log, func() { fetched, failure = c.query(q) })

	err := cmp.Or(panicked, failure)
	switch {
	case err == nil:
		return fetched
	case len(last.Value) > 0:
		return answer{Value: last.Value, Expires: time.Now().Add(failureTTL)}
	default:
		return answer{Err: err, Expires: time.Now().Add(failureTTL)}
	}
}

// answerIn picks the records of one kind from a reply. They expire with any CNAME that leads to them.
func answerIn(reply *dns.Msg, kind uint16) answer {
	var records []dns.RR
	ttl := maxTTL
	for _, record := range reply.Answer {
		ttl = min(ttl, seconds(record.Header().Ttl))
		if record.Header().Rrtype == kind {
			records = append(records, record)
		}
	}

	// The zone's SOA says how long a negative answer holds (RFC 2308 section 5).
	if len(records) == 0 {
		ttl = min(ttl, negativeTTL)
		for _, record := range reply.Ns {
			if soa, ok := record.(*dns.SOA); ok {
				ttl = min(ttl, seconds(soa.Minttl), seconds(soa.Hdr.Ttl))
			}
		}
	}
	return answer{Value: records, Expires: time.Now().Add(max(ttl, minTTL))}
}

func seconds(ttl uint32) time.Duration { return time.Duration(ttl) * time.Second }

// query asks each server in turn, for two rounds.
func (c *client) query(q question) (answer, error) {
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
				return answerIn(reply, q.kind), nil
			}
		}
	}
	return answer{}, err
}

func exchange(query *dns.Msg, server netip.AddrPort, timeout time.Duration) (*dns.Msg, error) {
	reply, _, err := (&dns.Client{Timeout: timeout, UDPSize: dns.DefaultMsgSize}).Exchange(query, server.String())
	if reply != nil && reply.Truncated {
		reply, _, err = (&dns.Client{Net: "tcp", Timeout: timeout}).Exchange(query, server.String())
	}
	return reply, err
}
