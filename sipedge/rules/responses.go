package rules

import (
	"time"

	"pbxmate/sipedge/sip"
)

// HasReplyRules reports whether Reply could do anything.
func (a *BranchState) HasReplyRules() bool { return len(a.call.set.reply) > 0 }

// transmission tells a new response from a copy of one that the rules have seen, which is only edited.
type transmission int

const (
	original transmission = iota
	retransmission
)

// Reply runs the reply rules on a response, and edits it.
func (a *BranchState) Reply(response *sip.Message, source sip.Endpoint) Verdict {
	return a.runOnResponse(a.call.set.reply, response, source, original)
}

// Repeat edits a retransmitted 2xx as Reply did the first, and does nothing else.
func (a *BranchState) Repeat(response *sip.Message, source sip.Endpoint) {
	a.runOnResponse(a.call.set.reply, response, source, retransmission)
}

// Failure runs the failure rules on the branch's final response, and edits its headers.
func (a *BranchState) Failure(response *sip.Message, source sip.Endpoint) Verdict {
	return a.runOnResponse(a.call.set.failure, response, source, original)
}

func (a *BranchState) runOnResponse(rules []*rule, response *sip.Message, source sip.Endpoint, kind transmission) Verdict {
	if len(rules) == 0 {
		return Verdict{}
	}

	a.scope.Message = response
	a.scope.Source = source
	if kind == original {
		a.scope.Now = time.Now()
	}

	for _, r := range rules {
		if !a.applies(r) {
			continue
		}

		if kind == original {
			a.recordResponseMatch(r)
		}
		a.edit(r, response)

		dropIgnored := r.verdict.Drop && !mayDrop(a.scope.Message)
		if r.verdict.Decides() && !dropIgnored {
			return a.decide(r, r.verdict)
		}
		if r.stop {
			break
		}
	}
	return Verdict{}
}

// recordResponseMatch sets attributes and logs for each response, but delivers only once a call.
func (a *BranchState) recordResponseMatch(r *rule) {
	known := len(a.scope.Attributes)
	a.setAttributes(r.attributes)
	a.carry(known)

	r.matches.Add(1)
	first := a.call.markMatched(r)
	a.log(r)
	if first {
		a.startDeliveries(r)
	}
}

// mayDrop is false for a response that its sender needs acknowledged: a final one, or a reliable one (RFC 3262).
func mayDrop(response *sip.Message) bool {
	return !sip.IsFinal(response.Status) && response.Header("RSeq") == ""
}

// carry keeps the attributes from an index on for later branches. It drops the
// values that they replace, or a stream of provisional responses would pile them up.
func (a *BranchState) carry(from int) {
	for _, attribute := range a.scope.Attributes[from:] {
		a.call.carried = a.call.carried.With(attribute)
		a.scope.Attributes = a.scope.Attributes.With(attribute)
	}
}
