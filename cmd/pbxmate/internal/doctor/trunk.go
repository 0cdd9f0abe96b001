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

func (p *peerCheck) checkPBX(ctx context.Context, pbx *trunk.PBX) {
	asTrunk := &trunk.Trunk{Name: "PBX " + pbx.Name, FromDomain: pbx.Address.HostPort(), Timeout: pbx.Timeout}
	p.reach(ctx, asTrunk, pbx.Address,
		"start the PBX, or correct pbx.address; FreeSWITCH takes outside calls on its external profile")
}

func (p *peerCheck) checkTrunk(ctx context.Context, t *trunk.Trunk, live *register.Status) {
	const fix = "check the address, port and transport with the carrier, that it allows this host, and the firewall"
	if t.Register && t.RegisterProxy != (sip.URI{}) {
		p.reach(ctx, t, t.RegisterProxy, fix)
	}
	for _, gateway := range t.Gateways {
		if !gateway.Disabled {
			fromItsSocket := *t
			fromItsSocket.Socket = t.SocketFor(&gateway)
			p.reach(ctx, &fromItsSocket, gateway.Address, fix)
		}
	}
	p.checkCredentials(ctx, t, live)
	if live != nil && live.State == register.Failed {
		p.on("registration", t.Name).fault(live.Reason,
			"mend this trunk's other faults, reload, and run `pbxmate trunk refresh NAME`; with none, show the carrier this answer")
	}
}

// reach looks an address up, and probes each of its servers. A call needs only one of them.
func (p *peerCheck) reach(ctx context.Context, t *trunk.Trunk, address sip.URI, fix string) {
	dns := p.on("dns", t.Name)
	servers, err := p.resolver.Resolve(ctx, address)
	if err != nil {
		dns.fault(err.Error(), "correct the name "+address.Host+", or edge.dns_servers")
		return
	}
	if _, numeric := address.Endpoint(); !numeric {
		dns.ok(fmt.Sprintf("%s is at %v", address.Host, servers))
	}

	reachability := p.on("reachability", t.Name)
	failureLevel := Fault
	var failures []error
	for _, server := range servers {
		if err := p.tryServer(ctx, t, address, t.Server(server)); err != nil {
			failures = append(failures, err)
			continue
		}
		reachability.ok(fmt.Sprintf("%s answers", server))
		failureLevel = Warning
	}

	for _, failure := range failures {
		reachability.add(failureLevel, failure.Error(), fix)
	}
}

// tryServer probes one server, and keeps the first that answers for the check of the credentials.
func (p *peerCheck) tryServer(ctx context.Context, t *trunk.Trunk, address sip.URI, server sip.Endpoint) error {
	response, err := p.client.probe(ctx, t, address, server)

	var query *authResult
	if err != nil && t.Register && t.ProbeInterval == 0 { // some carriers ignore OPTIONS
		query = new(p.client.authenticate(ctx, t, t.NewRegister(), server))
		if query.response != nil {
			response, err = query.response, nil
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", server, err)
	}
	if response.Status == sip.StatusRequestTimeout || response.Status == sip.StatusServiceUnavailable {
		return fmt.Errorf("%s answers %s", server, response.Summary())
	}

	if !p.server.Addr.IsValid() {
		p.server = server
		p.address = address
		p.query = query
		p.challenged = query == nil && response.IsChallenge()
	}
	return nil
}

// checkCredentials logs in without placing a call or touching a registration.
func (p *peerCheck) checkCredentials(ctx context.Context, t *trunk.Trunk, live *register.Status) {
	const fix = "correct the trunk's username, password and realm"
	report := p.on("credentials", t.Name)
	byCalling := fmt.Sprintf("place a call with `pbxmate call --trunk %q NUMBER`", t.Name)
	switch {
	case !p.server.Addr.IsValid():
		return
	case t.Username == "" && p.challenged:
		report.warn("the carrier asks for credentials, and the trunk has none",
			"set username and password, or have the carrier allow this host's address")
		return
	case t.Username == "":
		return
	}

	byOptions := !t.Register && p.challenged
	result := p.query
	if byOptions {
		result = new(p.client.authenticate(ctx, t, t.NewProbe(p.address), p.server))
	} else if result == nil {
		result = new(p.client.authenticate(ctx, t, t.NewRegister(), p.server))
	}
	if result.response == nil {
		report.unchecked(fmt.Sprintf("%s: %v", p.server, result.err), byCalling)
		return
	}

	answer := fmt.Sprintf("%s answers %s", p.server, result.response.Summary())
	if result.err != nil {
		answer += ": " + result.err.Error()
	}

	status := result.response.Status
	forbidden := status == sip.StatusForbidden && (result.challenged || t.Register)
	unknownUser := status == sip.StatusNotFound && t.Register
	refused := result.err != nil || forbidden || unknownUser
	switch {
	case result.challenged && !sip.IsFailure(status):
		report.ok(fmt.Sprintf("%s accepts them", p.server))
	case refused && (t.Register || byOptions):
		report.fault(answer, fix)
	case refused:
		report.warn(answer+", though perhaps only because it takes no registrations", fix+", or "+byCalling)
	case cmp.Or(live, new(register.Status)).State == register.Registered:
		report.ok("the daemon is registered")
	default:
		report.unchecked(answer+", which says nothing about them", byCalling)
	}
}
