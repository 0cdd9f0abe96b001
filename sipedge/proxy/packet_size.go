package proxy

import (
	"math"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
)

// fitPacket gives the request, which has no Via of the edge yet, the dense
// form of its token, if that saves a fragment which compact header names alone do not.
func (b *branch) fitPacket() {
	const viaRoom = 400
	r := &b.forwarded
	if b.token == "" || r.flow.Remote.Transport != sip.UDP {
		return
	}
	buffer := make([]byte, 0, 2048)
	if r.flow.Packets(len(r.request.AppendTo(buffer))+viaRoom) == 1 {
		return
	}

	trial := r.request.Clone()
	b.context.loop.PushVia(trial, r.flow, math.MaxUint64, r.viaSuffix)
	size := len(trial.Compact().AppendTo(buffer))
	dense := token.Dense(b.token)

	if r.flow.Packets(size-len(b.token)+len(dense)) < r.flow.Packets(size) {
		r.request.Set(sip.RecordRoute, strings.Replace(r.request.Get(sip.RecordRoute), b.token, dense, 1))
		b.token = dense
	}
}
