package proxy

import (
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
)

func createsDialog(method string) bool {
	return method == sip.INVITE || method == sip.SUBSCRIBE || method == sip.REFER
}

// recordRoute seals the dialog that the request may make into its Record-Route (RFC 3261 section 16.6, step 4).
func (b *branch) recordRoute() {
	b.fillTemplate()

	value := b.template.recordRoute(token.Callee, renumbering{pbx: b.cseq.pbx})
	b.token = value[strings.LastIndexByte(value, '=')+1 : len(value)-len(">")]
	b.forwarded.request.Push(sip.RecordRoute, value)
}

// fillTemplate notes all that is known of the dialog before any response.
func (b *branch) fillTemplate() {
	rc := b.context
	c := rc.call
	received := rc.server.Request

	d := &b.template
	d.call = c
	d.callerTag = strings.Clone(received.Tag(sip.From))
	d.sealed = token.Dialog{
		Call:     c.id,
		Started:  c.record.Started.UnixMilli(),
		Outbound: rc.initial.isOutbound(),
		IsCall:   c.kind == counted,
		Trunk:    c.record.Trunk,
		PBX:      c.record.PBX,
		Media:    b.mediaTicket(),
	}
	if t := b.target.Trunk; t != nil && len(t.Gateways) > 1 {
		d.sealed.Gateway = gatewayID(b.target.Gateway)
	}
	if b.rules != nil {
		d.sealed.Codecs = string(b.rules.Codecs)
	}

	d.sealed.Hops[token.Callee] = b.forwarded.flow
	if d.sealed.Outbound {
		d.trunk = b.target.Trunk
		d.sealed.BaseCSeq = b.cseq.carrier
		d.sealed.Hops[token.Caller] = hopBack(rc.server.Incoming, nil)
	} else {
		d.trunk = rc.initial.source.Trunk
		d.sequence.state = sequenceEmpty
		d.sealed.BaseCSeq = cseqCeiling
		d.sealed.Hops[token.Caller] = hopBack(rc.server.Incoming, d.trunk)
		d.learnCarrierHop(received, received.Index(sip.RecordRoute))
	}

	sent := b.forwarded.request
	if sent.Get(sip.From) != received.Get(sip.From) || sent.Get(sip.To) != received.Get(sip.To) {
		d.identities[token.Caller] = identitiesOf(received, token.Caller)
		d.identities[token.Callee] = identitiesOf(sent, token.Caller)
	}
	d.noteCaller(received)
}

// joinDialog makes or finds the dialog of a response (section 12.1), and gives
// the response the caller's Record-Route. It is nil if the response makes none.
func (b *branch) joinDialog(response *sip.Message) *dialog {
	tag := response.Tag(sip.To)
	untaggedProvisional := tag == "" && !sip.IsFinal(response.Status)
	if b.token == "" || untaggedProvisional {
		removeRecordRoute(response, b.token)
		return nil
	}

	c := b.context.call
	d := c.dialog(tag)
	if d != nil && d.sequence.state != sequenceUnknown && !slices.Contains(b.early, d) {
		// Two gateways chose the same tag. The one that spoke last has it.
		c.removeDialog(d)
		d = nil
	}
	if d == nil {
		d = b.newDialog(tag, response.Status)
	}

	// Each response starts from the same hops, so that a retransmitted one is sealed alike.
	d.sealed = b.template.sealed
	d.rewriteRecordRoute(response, b.token, b.cseq)
	return d
}

func (b *branch) newDialog(calleeTag string, status int) *dialog {
	d := b.template.withCalleeTag(calleeTag)
	if sip.IsFinal(status) {
		d.state = confirmed
	}
	if d.sealed.Outbound {
		d.sequence.last = b.cseq
		d.sequence.state = sequenceKnown
		d.sequence.remember(b.forwarded.request.Method, b.cseq)
	}

	c := b.context.call
	c.addDialog(d)
	if c.dialog(calleeTag) == d { // there was room for it
		b.early = append(b.early, d)
	}
	return d
}

// confirmDialog takes the dialog that the 2xx chose.
func (b *branch) confirmDialog(d *dialog, response *sip.Message) {
	d.state = confirmed
	d.credentials = b.forwarded.credentials()
	b.dropEarlyDialogs()

	c := b.context.call
	c.sessionInterval = sessionInterval(response)
	c.ack = awaitingACK
	if c.kind != counted { // only an INVITE has one
		c.ack = acknowledged
	}
	c.restartTimer()
	d.writeToJournal()
}

// dropEarlyDialogs ends those of the branch's dialogs that no 2xx confirmed (section 12.3).
func (b *branch) dropEarlyDialogs() {
	c := b.context.call
	c.dialogs = slices.DeleteFunc(c.dialogs, func(d *dialog) bool {
		return d.state == early && slices.Contains(b.early, d)
	})
	b.early = nil
}
