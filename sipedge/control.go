package sipedge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trace"
	"pbxmate/sipedge/ua/send"
	"pbxmate/sipedge/ua/testcall"
)

// Drain is how far a drain has come.
type Drain struct {
	Draining bool `json:"draining"`
	Calls    int  `json:"calls"`
}

// Drain counts the calls that a drain waits for.
func (e *Edge) Drain() Drain { return Drain{e.proxy.Draining(), e.proxy.Active()} }

// SetDraining starts or stops refusing new calls, other than on emergency routes.
func (e *Edge) SetDraining(draining bool) Drain {
	e.proxy.SetDraining(draining)
	if draining {
		e.log.Warn("draining: new calls are refused, except on emergency routes")
	} else {
		e.log.Info("taking new calls")
	}
	return e.Drain()
}

// ClearBans lifts the ban of an address, or every ban for the zero address, and lists what it lifted.
func (e *Edge) ClearBans(ctx context.Context, addr netip.Addr) (Bans, error) {
	return e.bans.Clear(ctx, addr.Unmap())
}

// Send sends a request of the edge's own, and returns the final reply.
func (e *Edge) Send(ctx context.Context, request send.Request) (send.Reply, error) {
	return e.sender.Send(ctx, request)
}

// TestCall places a call as a PBX would. Its error is a mistake in the request.
func (e *Edge) TestCall(ctx context.Context, r testcall.Request) (testcall.Result, error) {
	if r.Number == "" {
		return testcall.Result{}, errors.New("give the number to call")
	}
	if r.Trunk != "" && e.router.Trunk(r.Trunk) == nil {
		return testcall.Result{}, fmt.Errorf("there is no trunk named %q", r.Trunk)
	}
	r.From = cmp.Or(r.From, "pbxmate")
	r.RingTime = cmp.Or(r.RingTime, conf.Duration(30*time.Second))

	peer := e.network.Attach()
	defer peer.Close()

	result := testcall.Place(ctx, peer, e.host(), r)
	e.layer.Loop(result.CallID).Wait(func() {}) // the last ACK may still be queued
	result.Ladder = e.layer.Trace.Call(result.CallID)
	return result, nil
}

// Explain says where a call would go, without placing it. Its error is a mistake in the question.
func (e *Edge) Explain(ctx context.Context, q routing.Question) (routing.Explanation, error) {
	return e.router.Explain(ctx, q, func(target routing.Target) string {
		if target.PBX != nil {
			return e.fullAt(ctx, limit.OfPBX(target.PBX))
		}
		return cmp.Or(
			e.fullAt(ctx, limit.OfTrunk(target.Trunk)),
			e.fullAt(ctx, limit.OfGateway(target.Trunk, target.Gateway)),
		)
	})
}

func (e *Edge) fullAt(ctx context.Context, scope limit.Scope) string {
	calls := e.limiter.Active(scope.Kind, scope.Name)
	if shared := e.clusterCalls(ctx, scope); shared != nil {
		calls = int(shared[0])
	}
	if scope.MaxCalls == 0 || calls < scope.MaxCalls {
		return ""
	}
	return fmt.Sprintf("the %s is at max_calls (%d)", scope.Kind, scope.MaxCalls)
}

// Recorder holds the latest messages.
func (e *Edge) Recorder() *trace.Recorder { return &e.layer.Trace }

// Follow starts a live trace. A trunk's has its calls, its registration, and OPTIONS to and from its gateways.
func (e *Edge) Follow(trunk, number string) (*trace.Follower, error) {
	if trunk != "" && !e.HasTrunk(trunk) {
		return nil, fmt.Errorf("there is no trunk named %q", trunk)
	}

	claims := func(p trace.Packet) bool { return e.claims(trunk, p) }
	follower := e.layer.Trace.Follow(trace.Filter{Trunk: trunk, Number: number, Claims: claims})
	if trunk == "" && number == "" {
		return follower, nil
	}

	// The calls in progress are followed too.
	e.proxy.Find(math.MaxInt, func(c *proxy.CallRecord) bool {
		onTrunk := trunk == "" || c.Trunk == trunk
		hasNumber := strings.Contains(c.From, number) || strings.Contains(c.To, number)
		if onTrunk && hasNumber {
			follower.Add(c.CallID)
		}
		return false
	})
	return follower, nil
}

func (e *Edge) claims(name string, p trace.Packet) bool {
	t := e.router.Trunk(name)
	switch method := p.Method(); {
	case t == nil:
		return false
	case method == sip.REGISTER:
		return p.Has(e.registrations.CallID(name))
	default:
		return method == sip.OPTIONS && e.router.Admits(t, p.Peer())
	}
}
