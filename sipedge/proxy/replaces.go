package proxy

import (
	"cmp"
	"context"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
)

// dialogReference is the value of a Replaces (RFC 3891) or a Join (RFC 3911).
type dialogReference struct {
	callID, toTag, fromTag string
}

// referenceOf is zero for a request that names no other dialog.
func referenceOf(request *sip.Message) dialogReference {
	value := ""
	if request.Method == sip.INVITE {
		value = cmp.Or(request.Header("Replaces"), request.Header("Join"))
	}
	if value == "" {
		return dialogReference{}
	}

	callID, params := sip.CutParams(value)
	return dialogReference{callID: callID, toTag: params.Value("to-tag"), fromTag: params.Value("from-tag")}
}

// findReferencedCall goes on to route the request, once it knows where the call that it names is held.
// That call has another Call-ID, and so may be on another loop.
func (rc *responseContext) findReferencedCall(reference dialogReference) {
	p := rc.proxy
	other := p.shards[p.layer.Loop(reference.callID)]

	var held *token.Dialog
	find := func(context.Context) { other.loop.Wait(func() { held = other.referenced(reference) }) }
	rc.await(find, func(error) {
		if rc.state == completed {
			return
		}
		if held != nil {
			rc.initial.holder = rc.holderOf(held)
		}
		rc.route()
	})
}

// referenced copies what is known of a dialog. Its tags may come in either order.
func (s *shard) referenced(r dialogReference) *token.Dialog {
	for c := s.calls[r.callID]; c != nil; c = c.next {
		for _, d := range c.dialogs {
			tags := [...]string{d.callerTag, d.calleeTag}
			if tags == [...]string{r.toTag, r.fromTag} || tags == [...]string{r.fromTag, r.toTag} {
				return new(d.sealed)
			}
		}
	}
	return nil
}

// holderOf is the dialog's other side. It is zero unless the request comes from the near one,
// so that a Call-ID opens no way to another carrier's PBX or another PBX's trunk.
func (rc *responseContext) holderOf(held *token.Dialog) routing.Holder {
	near := held.PBXSide().Other()
	holder := routing.Holder{PBX: held.PBX}
	isParty := rc.proxy.trusts(held, near, rc.server.Flow.Remote, rc.server.Request)
	if rc.initial.isOutbound() {
		near = held.PBXSide()
		holder = routing.Holder{Trunk: held.Trunk}
		isParty = rc.initial.source.PBX.Name == held.PBX
	}
	if !isParty {
		return routing.Holder{}
	}

	// A connection that the peer opened shows no port to dial, and a foreign host gets no credentials.
	if hop := held.Hops[near.Other()]; hop.RedialPort == 0 && (holder.PBX != "" || !held.Foreign) {
		holder.Server = hop.Remote
	}
	return holder
}

// seeksHolder reports whether a PBX said that it does not have the call, which the next one may.
func (f *serialFork) seeksHolder(o outcome) bool {
	return o.status == sip.StatusCallDoesNotExist && f.context.initial.seeksHolder()
}

// seeksHolder is true of a carrier's request that names a call which the edge does not know, as after a restart.
func (r *initialRequest) seeksHolder() bool {
	return !r.isOutbound() && r.holder == routing.Holder{} && referenceOf(r.message).callID != ""
}
