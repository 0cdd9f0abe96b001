package transaction

import (
	"cmp"
	"net/netip"
	"strconv"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// Incoming is a request that belongs to no transaction yet. Its top Via shows where it came from.
type Incoming struct {
	Request *sip.Message
	Flow    transport.Flow
	back    transport.Flow // where responses go
	key     uint64
	loop    *Loop
}

func (l *Loop) incoming(request *sip.Message, flow transport.Flow) *Incoming {
	via := request.TopVia()
	_, hasRport := via.Params.Get("rport")
	source := flow.Remote.Addr

	in := &Incoming{
		Request: request,
		Flow:    flow,
		back:    responseFlow(flow, via, hasRport),
		key:     l.serverKey(request, via, source.Addr()),
		loop:    l,
	}
	stampVia(request, via, source, hasRport)
	return in
}

// responseFlow follows RFC 3261 section 18.2.2 and RFC 3581. It never leads to another host than the sender.
func responseFlow(flow transport.Flow, via sip.ViaHop, hasRport bool) transport.Flow {
	viaPort := cmp.Or(via.Port, flow.Remote.Transport.DefaultPort())

	switch {
	case isReliable(flow):
		flow.RedialPort = viaPort
		flow.RedialName = flow.Remote.Name
	case !hasRport:
		flow.Remote.Addr = netip.AddrPortFrom(flow.Remote.Addr.Addr(), viaPort)
	}
	return flow
}

// stampVia writes the real source into the top Via (RFC 3261 section 18.2.1, RFC 3581 section 4).
func stampVia(request *sip.Message, via sip.ViaHop, source netip.AddrPort, hasRport bool) {
	params := via.Params.Without("received")
	if hasRport {
		params = params.With("rport", strconv.Itoa(int(source.Port())))
	}
	if claimed, _ := netip.ParseAddr(via.Host); hasRport || claimed != source.Addr() {
		params += ";received=" + sip.Params(source.Addr().String())
	}

	if params != via.Params {
		value := request.Get(sip.Via)
		request.Set(sip.Via, value[:len(value)-len(via.Params)]+string(params))
	}
}

// ResponseFlow is where responses to the request go.
func (in *Incoming) ResponseFlow() transport.Flow { return in.back }

// Response makes the edge's own response. Its To tag is the same for a retransmission.
func (in *Incoming) Response(status int, reason string, headers ...sip.Header) *sip.Message {
	tag := ""
	if status > sip.StatusTrying {
		tag = strconv.FormatUint(in.key, 36)
	}

	response := in.Request.Response(status, reason, tag)
	response.Headers = append(response.Headers, headers...)
	return response
}

// ReplyStateless answers without keeping any state. An ACK gets no answer, and a banned source no refusal.
// A ban silences only what fails anyway, so that packets with a forged source cannot cut off a call.
func (in *Incoming) ReplyStateless(status int, reason string, headers ...sip.Header) {
	if in.Request.Method == sip.ACK {
		return
	}

	// The handler decides about a 403 as it counts it, since the one that earns a ban is still sent.
	if sip.IsFailure(status) && status != sip.StatusForbidden && in.loop.layer.Banned(in.Flow.Remote.Addr.Addr()) {
		return
	}
	in.loop.Send(in.Response(status, reason, headers...), in.back)
}
