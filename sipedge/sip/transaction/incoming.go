package transaction

import (
	"cmp"
	"hash/maphash"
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
	in := &Incoming{Request: request, Flow: flow, back: flow, loop: l}
	via, source := request.TopVia(), flow.Remote.Addr
	number, _ := request.CSeq()
	method := request.Method
	if method == sip.ACK || method == sip.CANCEL {
		method = sip.INVITE
	}
	// More than the branch, so that old clients without unique branches work, and nobody can cancel another's call.
	in.key = maphash.Comparable(l.layer.seed, struct {
		branch, host, method, callID string
		source                       netip.Addr
		number                       uint32
		port                         uint16
	}{via.Branch(), via.Host, method, request.Get(sip.CallID), source.Addr(), number, via.Port})

	port := cmp.Or(via.Port, flow.Remote.Transport.DefaultPort())
	_, symmetric := via.Params.Get("rport")
	if flow.Remote.Transport != sip.UDP {
		in.back.RedialPort, in.back.RedialName = port, flow.Remote.Name
	} else if !symmetric {
		in.back.Remote.Addr = netip.AddrPortFrom(source.Addr(), port)
	}

	value, params := request.Get(sip.Via), via.Params.Without("received")
	if symmetric {
		params = params.With("rport", strconv.Itoa(int(source.Port())))
	}
	if claimed, _ := netip.ParseAddr(via.Host); symmetric || claimed != source.Addr() {
		params += ";received=" + sip.Params(source.Addr().String())
	}
	if params != via.Params {
		request.Set(sip.Via, value[:len(value)-len(via.Params)]+string(params))
	}
	return in
}

// Back is where responses to the request go.
func (in *Incoming) Back() transport.Flow { return in.back }

// Response makes the edge's own response. Its To tag is the same for a retransmission.
func (in *Incoming) Response(status int, reason string, headers ...sip.Header) *sip.Message {
	tag := ""
	if status > 100 {
		tag = strconv.FormatUint(in.key, 36)
	}
	response := in.Request.Response(status, reason, tag)
	response.Headers = append(response.Headers, headers...)
	return response
}

// ReplyStateless answers without keeping any state. An ACK gets no answer.
func (in *Incoming) ReplyStateless(status int, reason string, headers ...sip.Header) {
	if in.Request.Method != sip.ACK {
		in.loop.Send(in.Response(status, reason, headers...), in.back)
	}
}

func (l *Loop) request(request *sip.Message, flow transport.Flow) {
	in := l.incoming(request, flow)
	server := l.servers[in.key]
	finished, wasFinished := l.completed.byKey[in.key]
	switch {
	case request.Method == sip.CANCEL && server == nil && !wasFinished:
		in.ReplyStateless(481, "Call/Transaction Does Not Exist")
	case request.Method == sip.CANCEL:
		in.ReplyStateless(200, "OK")
		if server != nil && !server.final && server.Canceller != nil {
			server.Canceller.Cancel(request)
		}
	case request.Method == sip.ACK && server != nil && server.final:
		server.finish(completedTransaction{})
		l.Remember(^in.key) // tells a repeat of this ACK from the ACK of a 2xx with the INVITE's branch
	case request.Method == sip.ACK:
		if !l.Remembers(^in.key) {
			l.handler.Request(in)
		}
	case server != nil:
		server.back = in.back
		server.repeat()
	case !wasFinished:
		l.handler.Request(in)
	case finished.text != "":
		l.resend(request.Get(sip.CallID), finished.text, in.back)
	}
}
