package transaction

import (
	"hash/maphash"
	"net/netip"
	"strconv"
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// magicCookie starts every branch (RFC 3261 section 8.1.1.7).
const magicCookie = "z9hG4bK"

// ownBranchParam comes before the id in each Via of the edge.
const ownBranchParam = ";rport;branch=" + magicCookie

// PushVia adds the edge's Via. The suffix follows its branch, and may add parameters.
func (l *Loop) PushVia(request *sip.Message, flow transport.Flow, id uint64, suffix string) {
	via := append(make([]byte, 0, 128), "SIP/2.0/"...)
	via = append(via, flow.Remote.Transport.ViaName()...)
	via = append(via, ' ')
	via = append(via, l.layer.URI(flow).HostPort()...)
	if flow.Alias {
		via = append(via, ";alias"...) // RFC 5923 section 5
	}
	via = append(via, ownBranchParam...)
	via = strconv.AppendUint(via, id, 36)
	via = append(via, suffix...)

	request.Push(sip.Via, string(via))
}

// clientKey reads back the id that PushVia wrote into a branch.
func clientKey(branch, method string) uint64 {
	id, _, _ := strings.Cut(strings.TrimPrefix(branch, magicCookie), ".")
	key, _ := strconv.ParseUint(id, 36, 64)
	if method == sip.CANCEL {
		return cancelKey(key)
	}
	return key
}

// cancelKey tells the client transaction of a CANCEL from that of its INVITE, whose branch it shares.
func cancelKey(inviteKey uint64) uint64 { return ^inviteKey }

// confirmedKey marks an INVITE whose failure was acknowledged.
// That tells a repeat of this ACK from the ACK of a 2xx with the INVITE's branch.
func confirmedKey(inviteKey uint64) uint64 { return ^inviteKey }

// serverKey covers more than the branch, so that old clients without unique branches work,
// and nobody can cancel another's call. An ACK or a CANCEL has the key of its INVITE.
func (l *Loop) serverKey(request *sip.Message, via sip.ViaHop, source netip.Addr) uint64 {
	number, _ := request.CSeq()
	method := request.Method
	if method == sip.ACK || method == sip.CANCEL {
		method = sip.INVITE
	}

	return maphash.Comparable(l.layer.seed, struct {
		branch, host, method, callID string
		source                       netip.Addr
		number                       uint32
		port                         uint16
	}{via.Branch(), via.Host, method, request.Get(sip.CallID), source, number, via.Port})
}

// matchResponse finds the client transaction of a response (RFC 3261 section 17.1.3).
func (l *Loop) matchResponse(response *sip.Message, flow transport.Flow) {
	_, method := response.CSeq()
	key := clientKey(response.TopVia().Branch(), method)

	switch client := l.clients[key]; {
	case client != nil && client.request.Method == method:
		client.receive(response)
	case method == sip.INVITE && sip.IsSuccess(response.Status):
		l.handler.Stray(response, flow)
	case sip.IsFailure(response.Status):
		if completed := l.completed.byKey[key]; completed.hasACK() {
			l.sendText(response.Get(sip.CallID), completed.reply, completed.ackFlow.Value())
		}
	}
}

// matchRequest finds the server transaction of a request (RFC 3261 section 17.2.3).
func (l *Loop) matchRequest(request *sip.Message, flow transport.Flow) {
	in := l.incoming(request, flow)
	server := l.servers[in.key]
	completed, isCompleted := l.completed.byKey[in.key]

	switch {
	case request.Method == sip.CANCEL:
		l.receiveCancel(in, server, isCompleted)
	case request.Method == sip.ACK:
		l.receiveACK(in, server)
	case server != nil:
		server.back = in.back // the sender may have a new port or connection
		server.sendLastResponse()
	case !isCompleted:
		l.handler.Request(in)
	case completed.reply != "":
		l.sendText(request.Get(sip.CallID), completed.reply, in.back)
	}
}

// receiveCancel follows RFC 3261 section 9.2.
func (l *Loop) receiveCancel(cancel *Incoming, invite *Server, inviteCompleted bool) {
	if invite == nil && !inviteCompleted {
		cancel.ReplyStateless(sip.StatusCallDoesNotExist, "Call/Transaction Does Not Exist")
		return
	}

	cancel.ReplyStateless(sip.StatusOK, "OK")
	if invite != nil && invite.owesFinalResponse() && invite.Canceller != nil {
		invite.Canceller.Cancel(cancel.Request)
	}
}

// receiveACK absorbs the ACK of a failure. That of a 2xx belongs to no transaction.
func (l *Loop) receiveACK(ack *Incoming, invite *Server) {
	switch {
	case invite != nil && invite.state == serverCompleted:
		invite.confirm()
	case !l.Remembers(confirmedKey(ack.key)):
		l.handler.Request(ack)
	}
}
