package routing

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/sip"
)

const watched = `
pbx = [{name = "p", address = "sip:10.0.1.1"}, {name = "q", address = "sip:10.0.1.2"}]
trunk = [
  {name = "a", domain = "a", gateways = ["sip:10.0.0.1", "sip:10.0.0.2"], probe_interval = "10s", timeout = "1s"},
  {name = "twin", domain = "10.0.0.1", probe_interval = "1m"},
  {name = "unprobed", domain = "10.0.0.1"},
]
route = [{trunks = ["a"]}, {prefix = "911", trunks = ["a"], emergency = true}]`

// prober answers for 10.0.0.1 with status, or not at all when that is 0. The other gateway refuses OPTIONS.
type prober struct{ status, probes atomic.Int32 }

// panics is the status at which the prober does.
const panics = -1

func (p *prober) Contact(sip.Endpoint, netip.AddrPort) (sip.URI, error) { return uri("10.0.0.9"), nil }

func (p *prober) Send(ctx context.Context, request *sip.Message, to sip.Endpoint, _ netip.AddrPort) (*sip.Message, error) {
	if to != endpoint("udp:10.0.0.1:5060") {
		return request.Response(405, "No", ""), nil
	}
	p.probes.Add(1)
	if p.status.Load() == panics {
		panic("planted")
	}
	if p.status.Load() == 0 {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return request.Response(int(p.status.Load()), "Reason", ""), nil
}

func TestProbes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, p := newRouter(t, watched), new(prober)
		go r.Run(t.Context(), p)
		time.Sleep(time.Hour)
		if p.probes.Load() != 0 {
			t.Error("an inactive router sent probes")
		}
		r.SetActive(true)
		results := []struct {
			status int32
			want   State
		}{{0, Up}, {503, Up}, {200, Up}, {0, Up}, {408, Up}, {0, Down}, {200, Down}, {503, Down}, {404, Down}, {200, Up}, {0, Up}, {0, Up}, {0, Down}}
		for i, result := range results {
			time.Sleep(5 * time.Second)
			reloaded := load(t, watched)
			r.Configure(reloaded, reloaded.Trunks)
			if got := r.Gateways(r.Trunk("a")); got[0].State != result.want || got[1].State != Up || int(p.probes.Load()) != i+1 {
				t.Fatalf("after result %d and %d probes: %+v", i+1, p.probes.Load(), got)
			}
			p.status.Store(results[min(i+1, len(results)-1)].status)
			time.Sleep(5 * time.Second)
		}
		if reason := r.Gateways(r.Trunk("a"))[0].Servers[0].Reason; reason != "no answer in 1s" {
			t.Errorf("reason %q", reason)
		}
		expectPlan(t, r, Query{}, "@10.0.0.2")
		expectPlan(t, r, Query{Number: "911"}, "911@10.0.0.2; 911@10.0.0.1; emergency")
		expectPlan(t, r, Query{Trunk: "twin"}, "503 No Gateway Available")
		expectPlan(t, r, Query{Trunk: "unprobed"}, "@10.0.0.1")
		r.SetActive(false)
		expectPlan(t, r, Query{}, "@10.0.0.1, @10.0.0.2")
	})
}

func TestBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRouter(t, watched)
		plan, _ := r.Outbound(Query{})
		serial, one, two := plan.Forks[0][0], endpoint("udp:10.0.0.1:5060"), endpoint("udp:10.0.0.2:5060")
		r.BackOff(serial[0], one, time.Minute)
		expectPlan(t, r, Query{}, "@10.0.0.2")
		expectPlan(t, r, Query{Trunk: "twin"}, "@10.0.0.1")
		if fit := r.Fit(serial[0], []sip.Endpoint{one, two}); len(fit) != 1 || fit[0] != two {
			t.Errorf("fit servers: %v", fit)
		}
		r.BackOff(serial[1], two, 24*time.Hour)
		_, err := r.Outbound(Query{})
		if refusal, ok := errors.AsType[*Refusal](err); !ok || refusal.Status != sip.StatusServiceUnavailable || refusal.RetryAfter != time.Minute {
			t.Errorf("with both in back-off: %#v", err)
		}
		expectPlan(t, r, Query{Number: "911"}, "911@10.0.0.1, 911@10.0.0.2; emergency")
		time.Sleep(time.Minute)
		expectPlan(t, r, Query{}, "@10.0.0.1")
		time.Sleep(maxBackOff)
		expectPlan(t, r, Query{}, "@10.0.0.1, @10.0.0.2")

		r.BackOff(Target{PBX: r.PBX("p")}, endpoint("udp:10.0.1.1:5060"), time.Minute)
		plan, err = r.Inbound(r.Trunk("a"), invite("1@edge", "1@edge"), "")
		if got := sketch(plan, err, ""); got != "q sip:1@10.0.1.2; p sip:1@10.0.1.1" {
			t.Errorf("a PBX in back-off is to be tried last: %s", got)
		}
	})
}

func TestProbesGoOnAfterAPanic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, p := newRouter(t, watched), new(prober)
		p.status.Store(panics)
		r.SetActive(true)
		go r.Run(t.Context(), p)

		time.Sleep(45 * time.Second)
		if p.probes.Load() != 5 {
			t.Errorf("%d probes in 45 s", p.probes.Load())
		}
		expectPlan(t, r, Query{}, "@10.0.0.1, @10.0.0.2") // the fault was not the gateway's

		p.status.Store(sip.StatusServiceUnavailable)
		time.Sleep(30 * time.Second)
		expectPlan(t, r, Query{}, "@10.0.0.2")
	})
}
