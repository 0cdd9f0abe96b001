package proxy

import (
	"context"
	"hash/crc32"
	"slices"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// admission makes a call's serial forks take their slots in turn, so that two gateways of a trunk count one call.
type admission struct {
	state admissionState
	queue []func() // the forks that wait for their turn
}

type admissionState uint8

const (
	admissionIdle admissionState = iota
	awaitingStore                // one fork is asking the cluster's shared store
)

// scopes lists the limits on a call between these peers, each of which may be nil.
func scopes(t *trunk.Trunk, gateway *trunk.Gateway, pbx *trunk.PBX) []limit.Scope {
	all := make([]limit.Scope, 0, 3)
	if pbx != nil {
		all = append(all, limit.OfPBX(pbx))
	}
	if t != nil {
		all = append(all, limit.OfTrunk(t))
	}
	if gateway != nil {
		all = append(all, limit.OfGateway(t, gateway))
	}
	return all
}

// gatewayID names a gateway in a token.
func gatewayID(gateway *trunk.Gateway) uint32 {
	return crc32.ChecksumIEEE([]byte(gateway.Address.String()))
}

// sealedGateway is the gateway of t that an outbound call went to, or nil.
func sealedGateway(t *trunk.Trunk, sealed *token.Dialog) *trunk.Gateway {
	if t == nil || !sealed.Outbound {
		return nil
	}
	if sealed.Gateway == 0 && len(t.Gateways) > 0 {
		return &t.Gateways[0]
	}

	for i := range slices.Backward(t.Gateways) {
		if gatewayID(&t.Gateways[i]) == sealed.Gateway {
			return &t.Gateways[i]
		}
	}
	return nil
}

// missing is those of wanted that the call has no slot in.
func (c *call) missing(wanted []limit.Scope) []limit.Scope {
	return slices.DeleteFunc(slices.Clone(wanted), func(scope limit.Scope) bool {
		return slices.Contains(c.slots, scope)
	})
}

// occupy takes slots whatever the limits say, for a call that is up already or must never be refused.
func (c *call) occupy(wanted []limit.Scope) {
	if missing := c.missing(wanted); len(missing) > 0 {
		c.shard.proxy.limiter.Count(c.id, missing)
		c.slots = append(c.slots, missing...)
	}
}

func (c *call) release(unwanted func(limit.Scope) bool) {
	kept := c.slots[:0]
	for _, scope := range c.slots {
		if unwanted(scope) {
			c.shard.proxy.limiter.Release(c.id, scope)
		} else {
			kept = append(kept, scope)
		}
	}
	c.slots = kept
}

// releaseUnusedSlots frees the slots that are neither the caller's nor in use by a fork.
func (rc *responseContext) releaseUnusedSlots() {
	caller := limit.Trunk
	if rc.initial.isOutbound() {
		caller = limit.PBX
	}

	rc.call.release(func(scope limit.Scope) bool {
		usesIt := func(f *serialFork) bool { return slices.Contains(f.scopes, scope) }
		return scope.Kind != caller && !slices.ContainsFunc(rc.forks, usesIt)
	})
}

// admit takes the slots that a fork needs. then is given nil, or the failure of a call that did not get them.
func (rc *responseContext) admit(wanted []limit.Scope, then func(refused *outcome)) {
	if rc.admission.state == awaitingStore {
		rc.admission.queue = append(rc.admission.queue, func() { rc.admit(wanted, then) })
		return
	}

	c := rc.call
	missing := c.missing(wanted)
	switch {
	case c.kind != counted || rc.state == completed || len(missing) == 0:
		then(nil)
	case rc.plan.Emergency:
		c.occupy(missing)
		then(nil)
	case rc.proxy.limiter.Blocks(missing):
		rc.admitThroughStore(missing, then)
	default:
		refusal := rc.proxy.limiter.Admit(c.id, missing)
		then(rc.settleAdmission(missing, refusal))
	}
}

func (rc *responseContext) admitThroughStore(missing []limit.Scope, then func(refused *outcome)) {
	rc.admission.state = awaitingStore

	var refusal *limit.Refusal
	ask := func(context.Context) { refusal = rc.proxy.limiter.Admit(rc.call.id, missing) }

	rc.await(ask, func(panicked error) {
		queue := rc.admission.queue
		rc.admission = admission{state: admissionIdle}

		if panicked != nil {
			then(new(internalError(Limited, panicked))) // to go on would be to ignore the limit
		} else {
			then(rc.settleAdmission(missing, refusal))
		}
		for _, resume := range queue {
			resume()
		}
	})
}

// settleAdmission gives the call the slots that the limiter granted, unless it no longer needs them.
func (rc *responseContext) settleAdmission(asked []limit.Scope, refusal *limit.Refusal) (refused *outcome) {
	c := rc.call
	if refusal == nil {
		c.slots = append(c.slots, asked...)
	} else {
		refused = new(limitReached(refusal))
	}

	if rc.state == completed {
		c.release(func(scope limit.Scope) bool { return slices.Contains(asked, scope) })
	}
	return refused
}

func limitReached(refusal *limit.Refusal) outcome {
	return outcome{
		status:     sip.StatusServiceUnavailable,
		reason:     "Limit Reached (" + refusal.Reason + ")",
		cause:      Limited,
		detail:     string(refusal.Scope.Kind) + " " + refusal.Scope.Name + " is at " + refusal.Reason,
		retryAfter: refusal.RetryAfter,
	}
}
