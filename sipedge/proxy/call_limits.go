package proxy

import (
	"context"
	"hash/crc32"
	"slices"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/trunk"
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
	if gateway == nil {
		return 0
	}
	return crc32.ChecksumIEEE([]byte(gateway.Address.String()))
}

// missing is those of wanted that the call has no slot in.
func (c *call) missing(wanted []limit.Scope) []limit.Scope {
	return slices.DeleteFunc(slices.Clone(wanted), func(scope limit.Scope) bool { return slices.Contains(c.slots, scope) })
}

// occupy takes slots whatever the limits say, for a call that is up already or must never be refused.
func (c *call) occupy(wanted []limit.Scope) {
	if missing := c.missing(wanted); len(missing) > 0 {
		c.shard.Limiter.Count(c.id, missing)
		c.slots = append(c.slots, missing...)
	}
}

func (c *call) release(unwanted func(limit.Scope) bool) {
	c.slots = slices.DeleteFunc(c.slots, func(scope limit.Scope) bool {
		if !unwanted(scope) {
			return false
		}
		c.shard.Limiter.Release(c.id, scope)
		return true
	})
}

// admit takes the slots that a lane needs. Lanes take turns, so that two gateways of a trunk count one call.
func (s *responseContext) admit(wanted []limit.Scope, then func(*limit.Refusal)) {
	c := s.call
	if s.admitting {
		s.waiting = append(s.waiting, func() { s.admit(wanted, then) })
		return
	}
	missing := c.missing(wanted)
	admitted := func(refusal *limit.Refusal) {
		if refusal == nil {
			c.slots = append(c.slots, missing...)
		}
		if s.done {
			c.release(func(scope limit.Scope) bool { return slices.Contains(missing, scope) })
		}
		then(refusal)
	}
	switch {
	case !c.counted || s.done || len(missing) == 0:
		then(nil)
	case s.plan.Emergency:
		c.occupy(missing)
		then(nil)
	case !s.Limiter.Blocks(missing):
		admitted(s.Limiter.Admit(c.id, missing))
	default:
		var refusal *limit.Refusal
		s.admitting = true
		s.await(func(context.Context) { refusal = s.Limiter.Admit(c.id, missing) }, func() {
			waiting := s.waiting
			s.admitting, s.waiting = false, nil
			admitted(refusal)
			for _, resume := range waiting {
				resume()
			}
		})
	}
}
