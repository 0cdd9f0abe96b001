package sipedge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/ua/testcall"
)

// TestCall places a call as a PBX would. Its error is a mistake in the request.
func (e *Edge) TestCall(ctx context.Context, r testcall.Request) (testcall.Result, error) {
	if r.Number == "" {
		return testcall.Result{}, errors.New("give the number to call")
	}
	if r.Trunk != "" && e.router.Trunk(r.Trunk) == nil {
		return testcall.Result{}, fmt.Errorf("there is no trunk named %q", r.Trunk)
	}
	r.From, r.RingTime = cmp.Or(r.From, "pbxmate"), cmp.Or(r.RingTime, conf.Duration(30*time.Second))
	peer := e.network.Attach()
	defer peer.Close()
	result := testcall.Place(ctx, peer, e.host(), r)
	e.layer.Loop(result.CallID).Wait(func() {}) // the last ACK may still be queued
	result.Ladder = e.layer.Trace.Call(result.CallID)
	return result, nil
}

// host is the address by which outside peers know the edge.
func (e *Edge) host() netip.Addr {
	return cmp.Or(e.started.Edge.PublicAddress.Addr, e.started.Edge.Listen[0].Addr.Addr())
}
