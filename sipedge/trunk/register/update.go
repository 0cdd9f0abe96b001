package register

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/trunk"
)

// update is one try at registering or unregistering a trunk, on its own copy of the session.
type update struct {
	*Client
	session
	registration *registration
	trunk        *trunk.Trunk
	term         uint32
}

// register walks the trunk's servers, starting with the one that holds its binding.
func (u *update) register(ctx context.Context) *failure {
	if u.binding != nil && !sameBinding(u.binding.trunk, u.trunk) {
		u.dropBinding(ctx)
		u.minExpires = 0
	}
	servers, failed := u.servers(ctx)
	var retryAfter time.Duration
	for i, server := range servers {
		timeout := u.trunk.Timeout.Std()
		if i == len(servers)-1 {
			timeout *= 2 // there is nobody else to try
		}
		if failed = u.registerAt(ctx, server, timeout); failed == nil {
			return nil
		}
		retryAfter = max(retryAfter, failed.retryAfter)
		if failed.retryAfter = retryAfter; !failed.failsOver {
			break
		}
	}
	return failed
}

// servers says why when it lists none.
func (u *update) servers(ctx context.Context) (servers []sip.Endpoint, _ *failure) {
	reason := "every gateway is disabled"
	for _, address := range registrars(u.trunk) {
		endpoints, err := u.resolver.Resolve(ctx, address)
		if err != nil {
			reason = err.Error()
		}
		servers = append(servers, endpoints...)
	}
	if len(servers) == 0 {
		return nil, &failure{reason: reason}
	}
	if u.binding != nil {
		if i := slices.Index(servers, u.binding.server); i > 0 {
			copy(servers[1:], servers[:i])
			servers[0] = u.binding.server
		}
	}
	return servers, nil
}

// registerAt stays with one server through its challenges, a 423 and a change of address.
func (u *update) registerAt(ctx context.Context, server sip.Endpoint, timeout time.Duration) *failure {
	own, err := u.sender.Contact(server, u.trunk.Socket)
	if err != nil {
		return transportFailure(server, err, timeout)
	}
	var learned netip.AddrPort
	if u.binding != nil && u.binding.server == server {
		learned = u.binding.learned
	}
	const maxTooBrief = 2
	for moved, tooBrief := false, 0; ; {
		contact, asked := contactOf(u.trunk, own, learned), max(u.trunk.Expires, u.minExpires)
		if u.binding != nil && u.binding.server == server && u.binding.contact != contact.String() {
			u.dropBinding(ctx)
		}
		since := time.Now()
		response, failed := u.exchange(ctx, u.trunk, server, contact.String(), asked, timeout)
		switch {
		case failed != nil:
			return failed
		case response.Status == 423 && minExpires(response) > asked && tooBrief < maxTooBrief:
			u.minExpires = minExpires(response)
			tooBrief++
			continue
		case response.Status >= 300:
			return u.responseFailure(server, response)
		}
		granted := grantedExpiry(response, contact, asked)
		if granted == 0 {
			return &failure{reason: fmt.Sprintf("%s accepted the registration for 0 seconds", server), status: response.Status}
		}
		u.binding = &binding{trunk: u.trunk, server: server, contact: contact.String(), learned: learned, since: since, asked: asked, granted: granted}
		// Only one move, since some NATs give every request another port.
		seen := seenAddress(response.TopVia(), own, server.Transport, learned)
		if moved || contactOf(u.trunk, own, seen) == contact {
			return nil
		}
		learned, moved = seen, true
	}
}

// dropBinding removes a binding that is being replaced. If that fails, it expires by itself.
func (u *update) dropBinding(ctx context.Context) {
	if failed := u.unregister(ctx); failed != nil {
		u.log.Warn("could not remove the former contact", "trunk", u.trunk.Name, "reason", failed.reason)
	}
	u.binding = nil
}

func (u *update) unregister(ctx context.Context) *failure {
	held := u.binding
	if held == nil || time.Now().After(held.expires()) {
		return nil
	}
	response, failed := u.exchange(ctx, held.trunk, held.server, held.contact, 0, held.trunk.Timeout.Std())
	if failed == nil && response.Status >= 300 {
		return u.responseFailure(held.server, response)
	}
	return failed
}

// exchange sends one REGISTER and answers its challenges.
func (u *update) exchange(ctx context.Context, t *trunk.Trunk, server sip.Endpoint, contact string, expires int, timeout time.Duration) (*sip.Message, *failure) {
	request := t.NewRegister()
	request.Set(sip.CallID, u.callID(u.secret, t))
	request.Set(sip.Contact, "<"+contact+">")
	request.Add("Expires", strconv.Itoa(expires))
	request.Add("User-Agent", "pbxmate")
	var challenges digest.Exchange
	for {
		if ctx.Err() != nil || !u.stillOwned() {
			return nil, &failure{reason: "stopped"}
		}
		u.cseq++
		request.SetCSeq(u.cseq, sip.REGISTER)
		limited, cancel := context.WithTimeout(ctx, timeout)
		response, err := u.sender.Send(limited, request, server, t.Socket)
		cancel()
		if err != nil {
			return nil, transportFailure(server, err, timeout)
		}
		if !response.IsChallenge() {
			return response, nil
		}
		if err := challenges.Answer(request, response, t.Credentials(), &u.counts); err != nil {
			failed := u.responseFailure(server, response)
			failed.reason += ": " + err.Error()
			return nil, failed
		}
	}
}

func (u *update) stillOwned() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.registration.term == u.term
}
