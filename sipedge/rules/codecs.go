package rules

import (
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
)

// maxPolicyBytes keeps the Record-Route, which carries the policy, short.
const maxPolicyBytes = 200

// codecEdits only gathers the policy. It is applied once, when all rules have run.
func (c *compiler) codecEdits() []edit {
	policy := c.codecStep("remove_codecs", sdp.Remove, c.table.RemoveCodecs).
		Then(c.codecStep("keep_codecs", sdp.Keep, c.table.KeepCodecs)).
		Then(c.codecStep("prefer_codecs", sdp.Prefer, c.table.PreferCodecs))
	if policy == "" {
		return nil
	}
	if len(policy) > maxPolicyBytes {
		c.at.Errorf("the codec lists are over %d characters; name the few to keep with keep_codecs", maxPolicyBytes)
	}
	return []edit{func(a *BranchState, _ *sip.Message) error {
		a.Codecs = a.Codecs.Then(policy)
		return nil
	}}
}

func (c *compiler) codecStep(key string, verb sdp.Verb, names []string) sdp.Policy {
	if names != nil && len(names) == 0 {
		c.at.Key(key).Errorf("the list is empty; name codecs, or remove the key")
	}
	for i, name := range names {
		if !sdp.IsCodecName(name) {
			at := c.at.Key(key).Index(i)
			at.Errorf(`%q is not a codec; write each on its own, like ["PCMA", "18", "opus/48000"]`, name)
		}
	}
	return sdp.Step(verb, names)
}

// applyCodecs edits the offer. One that the policy cannot be applied to is a failure of the last rule that added to it.
func (a *BranchState) applyCodecs(request *sip.Message, last *rule) {
	err := a.Codecs.Apply(request)
	if err == nil {
		return
	}

	a.Codecs = ""
	a.call.fail(last, err)
	if a.call.Emergency {
		a.call.reportOverruled(last)
		return
	}
	a.Verdict = Verdict{Rule: last.name, Status: sip.StatusNotAcceptableHere, Reason: "Not Acceptable Here", NextTrunk: true}
}
