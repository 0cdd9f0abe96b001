package proxy

import (
	"math"
	"strconv"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
)

// fitPacket shortens the request, which has no Via of the edge yet, if that saves a fragment
// which compact header names alone do not. It takes as few steps as will do, the most harmless first.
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

	packets := func(request *sip.Message) int {
		sent := request.Clone()
		b.context.loop.PushVia(sent, r.flow, math.MaxUint64, r.viaSuffix)
		return r.flow.Packets(len(sent.Compact().AppendTo(buffer)))
	}
	before := packets(r.request)
	if before == 1 {
		return
	}

	dense := token.Dense(b.token)
	useDenseToken := func(request *sip.Message) {
		request.Set(sip.RecordRoute, strings.Replace(request.Get(sip.RecordRoute), b.token, dense, 1))
	}

	trial := r.request.Clone()
	for _, shorten := range [...]func(*sip.Message){unstampVia, useDenseToken, closeUpCredentials} {
		shorten(trial)
		if packets(trial) < before {
			r.request.Headers = trial.Headers
			break
		}
	}
	if findRecordRoute(r.request, dense) >= 0 {
		b.token = dense
	}
}

// unstampVia leaves out a received and an rport that only repeat the caller's sent-by.
// The caller still gets them (RFC 3581 section 4), from forwardResponse.
func unstampVia(request *sip.Message) {
	via := request.TopVia()
	if via.Params.Value("received") != via.Host || via.Params.Value("rport") != strconv.Itoa(int(via.Port)) {
		return
	}

	sentBy := strings.TrimSuffix(request.Get(sip.Via), string(via.Params))
	request.Set(sip.Via, sentBy+string(via.Params.Without("received").Without("rport")))
}

// closeUpCredentials leaves out the space after each comma, which is optional (RFC 3261 section 25.1).
func closeUpCredentials(request *sip.Message) {
	for i := range request.Headers {
		h := &request.Headers[i]
		if !digest.IsCredential(*h) {
			continue
		}

		var fields []string
		for rest := h.Value(); rest != ""; {
			var field string
			field, rest = sip.CutList(rest)
			fields = append(fields, field)
		}
		h.SetValue(strings.Join(fields, ","))
	}
}
