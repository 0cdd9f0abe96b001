package register

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/trunk"
)

// attempt is one try at registering or unregistering a trunk, on its own copy of the session.
type attempt struct {
	*Client
	session
	line  *line
	trunk *trunk.Trunk
	term  uint32
}

// failure is why an attempt failed.
type failure struct {
	reason     string
	status     int // of the response, if there was one
	retryAfter time.Duration
	failsOver  bool // another server may do better
	refused    bool // the account itself was turned away
}

// register walks the trunk's servers, starting with the one that holds its binding.
func (a *attempt) register(ctx context.Context) *failure {
	if a.binding != nil && !sameBinding(a.binding.trunk, a.trunk) {
		a.dropBinding(ctx)
		a.minExpires = 0
	}
	servers, failed := a.servers(ctx)
	var retryAfter time.Duration
	for i, server := range servers {
		timeout := a.trunk.Timeout.Std()
		if i == len(servers)-1 {
			timeout *= 2 // there is nobody else to try
		}
		if failed = a.registerAt(ctx, server, timeout); failed == nil {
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
func (a *attempt) servers(ctx context.Context) (servers []sip.Endpoint, _ *failure) {
	reason := "every gateway is disabled"
	for _, address := range registrars(a.trunk) {
		endpoints, err := a.resolver.Resolve(ctx, address)
		if err != nil {
			reason = err.Error()
		}
		servers = append(servers, endpoints...)
	}
	if len(servers) == 0 {
		return nil, &failure{reason: reason}
	}
	if a.binding != nil {
		if i := slices.Index(servers, a.binding.server); i > 0 {
			copy(servers[1:], servers[:i])
			servers[0] = a.binding.server
		}
	}
	return servers, nil
}

// registerAt stays with one server through its challenges, a 423 and a change of address.
func (a *attempt) registerAt(ctx context.Context, server sip.Endpoint, timeout time.Duration) *failure {
	own, err := a.sender.Contact(server, a.trunk.Socket)
	if err != nil {
		return transportFailure(server, err, timeout)
	}
	var learned netip.AddrPort
	if a.binding != nil && a.binding.server == server {
		learned = a.binding.learned
	}
	const maxTooBrief = 2
	for moved, tooBrief := false, 0; ; {
		contact, asked := contactOf(a.trunk, own, learned), max(a.trunk.Expires, a.minExpires)
		if a.binding != nil && a.binding.server == server && a.binding.contact != contact.String() {
			a.dropBinding(ctx)
		}
		since := time.Now()
		response, failed := a.exchange(ctx, a.trunk, server, contact.String(), asked, timeout)
		switch {
		case failed != nil:
			return failed
		case response.Status == 423 && minExpires(response) > asked && tooBrief < maxTooBrief:
			a.minExpires = minExpires(response)
			tooBrief++
			continue
		case response.Status >= 300:
			return a.responseFailure(server, response)
		}
		granted := grantedExpiry(response, contact, asked)
		if granted == 0 {
			return &failure{reason: fmt.Sprintf("%s accepted the registration for 0 seconds", server), status: response.Status}
		}
		a.binding = &binding{trunk: a.trunk, server: server, contact: contact.String(), learned: learned, since: since, asked: asked, granted: granted}
		// Only one move, since some NATs give every request another port.
		seen := seenAddress(response.TopVia(), own, server.Transport, learned)
		if moved || contactOf(a.trunk, own, seen) == contact {
			return nil
		}
		learned, moved = seen, true
	}
}

// dropBinding removes a binding that is being replaced. If that fails, it expires by itself.
func (a *attempt) dropBinding(ctx context.Context) {
	if failed := a.unregister(ctx); failed != nil {
		a.log.Warn("could not remove the former contact", "trunk", a.trunk.Name, "reason", failed.reason)
	}
	a.binding = nil
}

func (a *attempt) unregister(ctx context.Context) *failure {
	held := a.binding
	if held == nil || time.Now().After(held.expires()) {
		return nil
	}
	response, failed := a.exchange(ctx, held.trunk, held.server, held.contact, 0, held.trunk.Timeout.Std())
	if failed == nil && response.Status >= 300 {
		return a.responseFailure(held.server, response)
	}
	return failed
}

// exchange sends one REGISTER and answers its challenges.
func (a *attempt) exchange(ctx context.Context, t *trunk.Trunk, server sip.Endpoint, contact string, expires int, timeout time.Duration) (*sip.Message, *failure) {
	request := t.NewRegister()
	request.Set(sip.CallID, a.callID(a.secret, t))
	request.Set(sip.Contact, "<"+contact+">")
	request.Add("Expires", strconv.Itoa(expires))
	request.Add("User-Agent", "pbxmate")
	var challenges digest.Exchange
	for {
		if ctx.Err() != nil || !a.stillOurs() {
			return nil, &failure{reason: "stopped"}
		}
		a.cseq++
		request.SetCSeq(a.cseq, sip.REGISTER)
		limited, cancel := context.WithTimeout(ctx, timeout)
		response, err := a.sender.Send(limited, request, server, t.Socket)
		cancel()
		if err != nil {
			return nil, transportFailure(server, err, timeout)
		}
		if !response.IsChallenge() {
			return response, nil
		}
		if err := challenges.Answer(request, response, t.Credentials(), &a.counts); err != nil {
			failed := a.responseFailure(server, response)
			failed.reason += ": " + err.Error()
			return nil, failed
		}
	}
}

func (a *attempt) stillOurs() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.line.term == a.term
}

func transportFailure(server sip.Endpoint, err error, timeout time.Duration) *failure {
	if errors.Is(err, context.DeadlineExceeded) {
		return &failure{reason: fmt.Sprintf("no answer from %s in %s", server, timeout), failsOver: true}
	}
	return &failure{reason: fmt.Sprintf("%s: %v", server, err), failsOver: true}
}

func (a *attempt) responseFailure(server sip.Endpoint, response *sip.Message) *failure {
	const maxSummary = 100
	summary := response.Summary()
	summary = strings.ToValidUTF8(summary[:min(len(summary), maxSummary)], "")
	return &failure{
		reason:     fmt.Sprintf("%s answered %s", server, summary),
		status:     response.Status,
		retryAfter: time.Duration(max(0, leadingNumber(response.Header("Retry-After")))) * time.Second,
		failsOver:  a.trunk.FailsOver(response.Status),
		refused:    slices.Contains([]int{401, 403, 404, 407}, response.Status),
	}
}
