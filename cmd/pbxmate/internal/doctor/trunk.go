package doctor

import (
	"cmp"
	"context"
	"fmt"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/register"
)

// peerCheck checks one trunk or PBX, beside others.
type peerCheck struct {
	Report
	client   *sipClient
	resolver *resolve.Resolver

	server     sip.Endpoint // the first that answered
	address    sip.URI      // of server
	challenged bool         // server challenges OPTIONS
	query      *authResult  // the binding query to server, if it was sent already
}

func (v *peerCheck) checkPBX(ctx context.Context, pbx *trunk.PBX) {
	asTrunk := &trunk.Trunk{Name: "PBX " + pbx.Name, FromDomain: pbx.Address.HostPort(), Timeout: pbx.Timeout}
	v.reach(ctx, asTrunk, pbx.Address, "start the PBX, or correct pbx.address; FreeSWITCH takes outside calls on its external profile")
}

func (v *peerCheck) checkTrunk(ctx context.Context, t *trunk.Trunk, live *register.Status) {
	const fix = "check the address, port and transport with the carrier, that it allows this host, and the firewall"
	if t.Register && t.RegisterProxy != (sip.URI{}) {
		v.reach(ctx, t, t.RegisterProxy, fix)
	}
	for _, gateway := range t.Gateways {
		if !gateway.Disabled {
			v.reach(ctx, t, gateway.Address, fix)
		}
	}
	v.checkCredentials(ctx, t, live)
	if live != nil && live.State == register.Failed {
		v.on("registration", t.Name).fault(live.Reason, "mend this trunk's other faults, reload, and run `pbxmate trunk refresh NAME`; with none, show the carrier this answer")
	}
}

// reach looks an address up, and probes each of its servers. A call needs only one of them.
func (v *peerCheck) reach(ctx context.Context, t *trunk.Trunk, address sip.URI, fix string) {
	servers, err := v.resolver.Resolve(ctx, address)
	if dns := v.on("dns", t.Name); err != nil {
		dns.fault(err.Error(), "correct the name "+address.Host+", or edge.dns_servers")
		return
	} else if _, numeric := address.Endpoint(); !numeric {
		dns.ok(fmt.Sprintf("%s is at %v", address.Host, servers))
	}
	reachability, answered := v.on("reachability", t.Name), false
	var failures []string
	for _, server := range servers {
		response, err := v.client.probe(ctx, t, address, server)
		var query *authResult
		if err != nil && t.Register && t.ProbeInterval == 0 { // some carriers ignore OPTIONS
			if query = new(v.client.authenticate(ctx, t, t.NewRegister(), server)); query.response != nil {
				response, err = query.response, nil
			}
		}
		switch {
		case err != nil:
			failures = append(failures, fmt.Sprintf("%s: %v", server, err))
		case response.Status == 408 || response.Status == 503:
			failures = append(failures, fmt.Sprintf("%s answers %s", server, response.Summary()))
		default:
			answered = true
			reachability.ok(fmt.Sprintf("%s answers", server))
			if !v.server.Addr.IsValid() {
				v.server, v.address, v.query, v.challenged = server, address, query, query == nil && response.IsChallenge()
			}
		}
	}
	for _, failure := range failures {
		if answered {
			reachability.warn(failure, fix)
		} else {
			reachability.fault(failure, fix)
		}
	}
}

// checkCredentials logs in without placing a call or touching a registration.
func (v *peerCheck) checkCredentials(ctx context.Context, t *trunk.Trunk, live *register.Status) {
	const fix = "correct the trunk's username, password and realm"
	topic, byCalling := v.on("credentials", t.Name), fmt.Sprintf("place a call with `pbxmate call --trunk %q NUMBER`", t.Name)
	switch {
	case !v.server.Addr.IsValid():
		return
	case t.Username == "" && v.challenged:
		topic.warn("the carrier asks for credentials, and the trunk has none", "set username and password, or have the carrier allow this host's address")
		return
	case t.Username == "":
		return
	}
	byOptions := !t.Register && v.challenged
	l := v.query
	if byOptions {
		l = new(v.client.authenticate(ctx, t, t.NewProbe(v.address), v.server))
	} else if l == nil {
		l = new(v.client.authenticate(ctx, t, t.NewRegister(), v.server))
	}
	if l.response == nil {
		topic.unchecked(fmt.Sprintf("%s: %v", v.server, l.err), byCalling)
		return
	}
	answer := fmt.Sprintf("%s answers %s", v.server, l.response.Summary())
	if l.err != nil {
		answer += ": " + l.err.Error()
	}
	status := l.response.Status
	refused := l.err != nil || status == 403 && (l.challenged || t.Register) || status == 404 && t.Register
	switch {
	case l.challenged && status < 300:
		topic.ok(fmt.Sprintf("%s accepts them", v.server))
	case refused && (t.Register || byOptions):
		topic.fault(answer, fix)
	case refused:
		topic.warn(answer+", though perhaps only because it takes no registrations", fix+", or "+byCalling)
	case cmp.Or(live, new(register.Status)).State == register.Registered:
		topic.ok("the daemon is registered")
	default:
		topic.unchecked(answer+", which says nothing about them", byCalling)
	}
}
