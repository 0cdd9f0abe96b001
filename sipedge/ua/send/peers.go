package send

import (
	"cmp"
	"net/netip"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/trunk"
)

// peer is a server to try, and how to speak to it.
type peer struct {
	address      sip.URI
	domain, from sip.URI
	socket       netip.AddrPort
	credentials  digest.Credentials
	timeout      time.Duration // of silence, when there is another server to try
	failsOver    func(status int) bool

	trunk   *trunk.Trunk // nil unless it is a gateway
	binding trunk.Binding
}

func (c *Client) peers(r *Request) ([]peer, error) {
	switch {
	case r.Trunk != "" && r.PBX != "":
		return nil, Invalid("both a trunk and a PBX are named; keep one")
	case r.Trunk != "":
		return c.gateways(r.Trunk)
	case r.PBX != "" || !IsAddress(r.To):
		return c.pbxs(r.PBX)
	}

	to, err := address("to", r.To, sip.URI{})
	return []peer{{
		address:   to.URI,
		from:      sip.URI{Scheme: "sip", User: ownUser, Host: to.URI.Host},
		timeout:   directTimeout,
		failsOver: func(status int) bool { return status == sip.StatusServiceUnavailable }, // RFC 3263 section 4.3
	}}, err
}

func (c *Client) gateways(name string) (peers []peer, _ error) {
	t := c.Trunk(name)
	if t == nil || t.Disabled {
		return nil, invalidf("no enabled trunk is named %q", name)
	}

	binding := c.Binding(t)
	for _, gateway := range t.Gateways {
		if gateway.Disabled {
			continue
		}
		peers = append(peers, peer{
			address:     gateway.Address,
			domain:      trunk.URI("", t.Domain),
			from:        trunk.URI(cmp.Or(t.FromUser, t.Username, ownUser), t.FromDomain),
			socket:      t.SocketFor(&gateway),
			credentials: t.Credentials(),
			timeout:     t.Timeout.Std(),
			failsOver:   t.FailsOver,
			trunk:       t,
			binding:     binding,
		})
	}
	return peers, nil
}

// pbxs is the PBX of this name, or all of them.
func (c *Client) pbxs(name string) (peers []peer, _ error) {
	for _, pbx := range c.PBXs() {
		if name != "" && name != pbx.Name {
			continue
		}
		peers = append(peers, peer{
			address:   pbx.Address,
			domain:    sip.URI{Scheme: "sip", Host: pbx.Address.Host, Port: pbx.Address.Port},
			from:      sip.URI{Scheme: "sip", User: ownUser, Host: pbx.Address.Host},
			timeout:   pbx.Timeout.Std(),
			failsOver: pbx.FailsOver,
		})
	}

	if peers == nil {
		return nil, invalidf("no PBX is named %q", name)
	}
	return peers, nil
}
