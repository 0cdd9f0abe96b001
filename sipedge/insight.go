package sipedge

import (
	"fmt"
	"math"
	"strings"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trace"
)

// Recorder holds the latest messages.
func (e *Edge) Recorder() *trace.Recorder { return &e.layer.Trace }

// Observe has each call that ends passed to ended, which must neither wait nor keep the pointer. Call it before Open.
func (e *Edge) Observe(ended func(*proxy.Call)) {
	e.proxy.OnEnd = ended
	e.registrations.OnFailure = e.layer.Trace.Keep
}

// FindCalls lists the newest calls in progress that match, and counts all that do.
func (e *Edge) FindCalls(limit int, matches func(*proxy.Call) bool) (Calls, int) {
	return e.proxy.Find(limit, matches)
}

// HasTrunk reports whether the trunk is configured.
func (e *Edge) HasTrunk(name string) bool { return e.router.Trunk(name) != nil }

// Size counts the calls in progress and the trunks, without walking them.
func (e *Edge) Size() (calls, trunks int) { return e.proxy.Active(), len(e.router.Trunks()) }

// Follow starts a live trace. A trunk's has its calls, its registration, and OPTIONS to and from its gateways.
func (e *Edge) Follow(trunk, number string) (*trace.Follower, error) {
	if trunk != "" && !e.HasTrunk(trunk) {
		return nil, fmt.Errorf("there is no trunk named %q", trunk)
	}
	follower := e.layer.Trace.Follow(trace.Filter{Trunk: trunk, Number: number, Claims: func(p trace.Packet) bool { return e.claims(trunk, p) }})
	if trunk == "" && number == "" {
		return follower, nil
	}
	e.proxy.Find(math.MaxInt, func(c *proxy.Call) bool {
		if (trunk == "" || c.Trunk == trunk) && (strings.Contains(c.From, number) || strings.Contains(c.To, number)) {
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
