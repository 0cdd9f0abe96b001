package rules

import (
	"time"

	"pbxmate/sipedge/sip"
)

// HasReplyRules reports whether Reply could do anything.
func (a *Attempt) HasReplyRules() bool { return len(a.call.set.reply) > 0 }

// Reply runs the reply rules on a response, and edits it.
func (a *Attempt) Reply(response *sip.Message, source sip.Endpoint) Verdict {
	return a.runOnResponse(a.call.set.reply, response, source, false)
}

// Repeat edits a retransmitted 2xx as Reply did the first, and does nothing else.
func (a *Attempt) Repeat(response *sip.Message, source sip.Endpoint) {
	a.runOnResponse(a.call.set.reply, response, source, true)
}

// Failure runs the failure rules on the attempt's final response, and edits its headers.
func (a *Attempt) Failure(response *sip.Message, source sip.Endpoint) Verdict {
	return a.runOnResponse(a.call.set.failure, response, source, false)
}

func (a *Attempt) runOnResponse(rules []*rule, response *sip.Message, source sip.Endpoint, repeated bool) Verdict {
	if len(rules) == 0 {
		return Verdict{}
	}
	a.scope.Message, a.scope.Source = response, source
	if !repeated {
		a.scope.Now = time.Now()
	}
	for _, r := range rules {
		if !a.applies(r) {
			continue
		}
		if !repeated {
			known := len(a.scope.Attributes)
			a.setAttributes(r.attributes)
			a.carry(known)
			r.matches.Add(1)
			a.notify(r, a.call.firstMatch(r))
		}
		a.edit(r, response)
		if r.verdict.Decides() && (!r.verdict.Drop || mayDrop(a.scope.Message)) {
			return a.decide(r, r.verdict)
		}
		if r.stop {
			break
		}
	}
	return Verdict{}
}

// mayDrop is false for a response that its sender needs acknowledged.
func mayDrop(response *sip.Message) bool {
	return response.Status < 200 && response.Header("RSeq") == ""
}

// carry keeps the attributes from an index on for later attempts. It drops the
// values that they replace, or a stream of provisional responses would pile them up.
func (a *Attempt) carry(from int) {
	for _, attribute := range a.scope.Attributes[from:] {
		a.call.carried = a.call.carried.With(attribute)
		a.scope.Attributes = a.scope.Attributes.With(attribute)
	}
}
