package proxy

import (
	"encoding/json"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
)

// A CANCEL and a failure carry no Record-Route, and so no token. The journal
// therefore holds each pending INVITE, from which resumed_invite.go takes it up again.

// storedBranch is a pending branch of an INVITE. Its entry has it under "ringing", which no storedCall has.
type storedBranch struct {
	Call     uint64        `json:"call"`
	Outbound bool          `json:"outbound"`
	Trunk    string        `json:"trunk"`
	PBX      string        `json:"pbx"`
	Media    string        `json:"media,omitempty"`
	Started  time.Time     `json:"started"`
	Received storedRequest `json:"received"`
	Sent     storedRequest `json:"sent"`
	storedTerms
}

type ringingEntry struct {
	Ringing *storedBranch `json:"ringing"`
}

// storedRequest has only the headers that make a transaction or a dialog: no credentials, and no body.
type storedRequest struct {
	Text      string         `json:"text"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	Transport sip.Transport  `json:"transport"`
	Name      string         `json:"name,omitempty"`
}

func storeRequest(request *sip.Message, flow transport.Flow) storedRequest {
	bare := request.Clone()
	bare.Body = ""
	bare.RemoveIf(func(h sip.Header) bool {
		return !h.Kind.Echoed() && h.Kind != sip.Route && h.Kind != sip.RecordRoute && h.Kind != sip.Contact
	})

	remote := flow.Remote
	return storedRequest{
		Text: bare.String(), Local: flow.Local, Remote: remote.Addr, Transport: remote.Transport, Name: remote.Name,
	}
}

func (r *storedRequest) flow() transport.Flow {
	return transport.Flow{Local: r.Local, Remote: sip.Endpoint{Transport: r.Transport, Addr: r.Remote, Name: r.Name}}
}

// ringingWriter stores a few branches at once in each period, and the rest at its end.
// So a busy edge spends nothing on the calls that are answered or refused straight away.
type ringingWriter struct {
	written int // in this period
	waiting []*branch
	timer   transaction.Timer
}

const (
	ringingPeriod = 200 * time.Millisecond
	ringingAtOnce = 8
)

// sent stores the branch of an INVITE as it has just left.
func (b *branch) sent() {
	rc := b.context
	if rc.call.kind != counted || rc.server.Flow.Remote.Transport == sip.Internal {
		return
	}

	w := &rc.call.shard.ringing
	if w.written == 0 {
		rc.loop.Set(&w.timer, ringingPeriod, w)
	}
	if w.written < ringingAtOnce {
		w.written++
		b.writeToJournal()
	} else {
		w.waiting = append(w.waiting, b)
	}
}

// Expire ends the period.
func (w *ringingWriter) Expire() {
	waiting := slices.DeleteFunc(w.waiting, func(b *branch) bool { return !b.isPending() })
	w.written, w.waiting = 0, nil
	for _, b := range waiting {
		b.writeToJournal()
	}
}

func (b *branch) writeToJournal() {
	rc := b.context
	if rc.state == completed {
		return
	}

	value, err := json.Marshal(ringingEntry{Ringing: &storedBranch{
		Call:     rc.call.id,
		Outbound: rc.initial.isOutbound(),
		Trunk:    b.template.sealed.Trunk,
		PBX:      b.template.sealed.PBX,
		Media:    b.template.sealed.Media,
		Started:  rc.call.record.Started,
		Received: storeRequest(rc.server.Request, rc.server.Flow),
		Sent:     storeRequest(b.forwarded.request, b.forwarded.flow),

		storedTerms: rc.call.terms(b.maxDuration(), b.accounts),
	}})
	if err != nil {
		return
	}

	if b.journalKey == 0 {
		b.journalKey = rand.Uint64() | 1
	}
	rc.proxy.journal.Put(b.journalKey, string(value))
}

func (b *branch) removeFromJournal() {
	if b.journalKey != 0 {
		b.context.proxy.journal.Delete(b.journalKey)
		b.journalKey = 0
	}
}
