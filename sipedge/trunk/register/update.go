package register

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/trunk"
)

// goal is what an update is to achieve.
type goal int

const (
	holdBinding   goal = iota // add it, or refresh it (RFC 3261 sections 10.2.1 and 10.2.4)
	removeBinding             // section 10.2.2
)

// maxTooBrief bounds how often one update follows a registrar that asks for a longer interval.
const maxTooBrief = 2

// update is one try at a goal, which may take several REGISTERs.
// It runs without the Client's lock, on its own copy of the session.
type update struct {
	client       *Client
	registration *registration
	goal         goal
	trunk        *trunk.Trunk
	term         uint32
	session      session

	// The Client's lock guards these two.
	path           path // of the last REGISTER
	connectionLost bool // since that was sent
}

// run is nil when it reached the goal. A panic is a failure like any other, so it is shown and tried again.
func (u *update) run(ctx context.Context) (failed *failure) {
	err := fault.Edge.Contain(u.client.log, func() {
		if u.goal == holdBinding {
			failed = u.register(ctx)
		} else {
			failed = u.unregister(ctx)
		}
	})
	if err != nil {
		return &failure{reason: err.Error()}
	}
	return failed
}

// register tries the trunk's registrars in turn.
func (u *update) register(ctx context.Context) *failure {
	if held := u.session.binding; held != nil && !sameBinding(held.trunk, u.trunk) {
		u.dropBinding(ctx)
		u.session.minExpires = 0
	}

	servers, failed := u.discoverRegistrars(ctx)

	var retryAfter time.Duration // the longest that any of them asked for
	for i, server := range servers {
		timeout := u.trunk.Timeout.Std()
		if i == len(servers)-1 {
			timeout *= 2 // there is nobody else to try
		}

		failed = u.registerAt(ctx, server, timeout)
		if failed == nil {
			return nil
		}

		retryAfter = max(retryAfter, failed.retryAfter)
		failed.retryAfter = retryAfter
		if !failed.failsOver {
			break
		}
	}
	return failed
}

// discoverRegistrars lists the servers to try, or says why there are none (section 10.2.6).
func (u *update) discoverRegistrars(ctx context.Context) ([]sip.Endpoint, *failure) {
	var servers []sip.Endpoint
	reason := "every gateway is disabled"
	for _, address := range registrars(u.trunk) {
		endpoints, err := u.client.resolver.Resolve(ctx, address)
		if err != nil {
			reason = err.Error()
		}
		for _, endpoint := range endpoints {
			server := u.trunk.Server(endpoint)
			server.Options.TCPAbove = 0 // a binding belongs to one transport
			servers = append(servers, server)
		}
	}
	if len(servers) == 0 {
		return nil, &failure{reason: reason}
	}

	// A refresh goes first to the server that holds the binding (section 10.2.4).
	if held := u.session.binding; held != nil {
		if i := slices.Index(servers, held.server); i > 0 {
			copy(servers[1:], servers[:i])
			servers[0] = held.server
		}
	}
	return servers, nil
}

// registerAt stays with one server through its challenges, a 423 and a change of address.
func (u *update) registerAt(ctx context.Context, server sip.Endpoint, timeout time.Duration) *failure {
	own, err := u.client.sender.Contact(server, u.trunk.Socket)
	if err != nil {
		return transportFailure(server, err, timeout)
	}

	var learned netip.AddrPort
	if held := u.bindingAt(server); held != nil {
		learned = held.learned
	}

	moved := false
	tooBrief := 0
	for {
		// Section 10.2.1: ask for a binding of the contact, in place of any other of ours.
		contact := contactOf(u.trunk, own, learned)
		if held := u.bindingAt(server); held != nil && held.contact != contact.String() {
			u.dropBinding(ctx)
		}

		proposed := &binding{
			trunk:   u.trunk,
			server:  server,
			contact: contact.String(),
			learned: learned,
			since:   time.Now(),
			asked:   max(u.trunk.Expires, u.session.minExpires),
		}
		response, failed := u.send(ctx, proposed, proposed.asked, timeout)
		if failed != nil {
			return failed
		}

		// Section 10.2.8: after a 423, ask again for at least Min-Expires.
		wantsLonger := response.Status == sip.StatusIntervalTooBrief && minExpires(response) > proposed.asked
		if wantsLonger && tooBrief < maxTooBrief {
			u.session.minExpires = minExpires(response)
			tooBrief++
			continue
		}
		if sip.IsFailure(response.Status) {
			return u.responseFailure(server, response)
		}

		// Section 10.2.4: the 2xx says how long the binding lasts.
		proposed.granted = grantedExpiry(response, contact, proposed.asked)
		if proposed.granted == 0 {
			reason := fmt.Sprintf("%s accepted the registration for 0 seconds", server)
			return &failure{reason: reason, status: response.Status}
		}
		proposed.serviceRoute = serviceRoute(response)
		proposed.flowTimer = time.Duration(max(0, leadingNumber(response.Header("Flow-Timer")))) * time.Second
		u.session.binding = proposed

		// RFC 3581: behind a NAT, register again with the address that the server saw.
		// Only once, since some NATs give every request another port.
		seen := seenAddress(response.TopVia(), own, server.Transport, learned)
		if moved || contactOf(u.trunk, own, seen) == contact {
			return nil
		}
		learned = seen
		moved = true
	}
}

// bindingAt is nil unless that server holds the binding.
func (u *update) bindingAt(server sip.Endpoint) *binding {
	if held := u.session.binding; held != nil && held.server == server {
		return held
	}
	return nil
}

// dropBinding removes a binding that is being replaced. If that fails, it expires by itself.
func (u *update) dropBinding(ctx context.Context) {
	failed := u.unregister(ctx)
	if failed != nil {
		u.client.log.Warn("could not remove the former contact", "trunk", u.trunk.Name, "reason", failed.reason)
	}
	u.session.binding = nil
}

// unregister removes the binding, with an interval of zero (section 10.2.2).
func (u *update) unregister(ctx context.Context) *failure {
	held := u.session.binding
	if held == nil || time.Now().After(held.expires()) {
		return nil
	}

	response, failed := u.send(ctx, held, 0, held.trunk.Timeout.Std())
	if failed == nil && sip.IsFailure(response.Status) {
		return u.responseFailure(held.server, response)
	}
	return failed
}

// send sends a REGISTER for a binding (section 10.2.7), and answers its challenges (section 22.2).
func (u *update) send(ctx context.Context, b *binding, expires int, timeout time.Duration) (*sip.Message, *failure) {
	request := b.trunk.NewRegister()
	request.Set(sip.CallID, u.session.callID(u.client.secret, b.trunk))
	request.Set(sip.Contact, "<"+b.contact+">"+string(b.trunk.BindingParams))
	request.Add("Expires", strconv.Itoa(expires))

	var challenges digest.Exchange
	for {
		owned := u.takePath(b.path())
		if ctx.Err() != nil || !owned {
			return nil, &failure{reason: "stopped"}
		}

		u.session.cseq++
		request.SetCSeq(u.session.cseq, sip.REGISTER)

		limited, cancel := context.WithTimeout(ctx, timeout)
		response, err := u.client.sender.Send(limited, request, b.server, b.trunk.Socket)
		cancel()
		if err != nil {
			return nil, transportFailure(b.server, err, timeout)
		}
		if !challenges.Asks(response, b.trunk.Credentials()) {
			return response, nil
		}

		if err := challenges.Answer(request, response, b.trunk.Credentials(), &u.client.counts); err != nil {
			failed := u.responseFailure(b.server, response)
			failed.reason += ": " + err.Error()
			return nil, failed
		}
	}
}

// takePath notes where the next REGISTER goes, and reports whether the trunk is still this node's to register.
func (u *update) takePath(p path) (owned bool) {
	u.client.mu.Lock()
	defer u.client.mu.Unlock()

	u.path, u.connectionLost = p, false
	return u.registration.term == u.term
}
