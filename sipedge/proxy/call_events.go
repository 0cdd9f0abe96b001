package proxy

import (
	"slices"
	"strings"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
)

// Progress is a telephone call that has begun to ring, been answered or ended, as its record's State says.
type Progress struct {
	*CallRecord
	ID       uint64 // names the call on every node
	Withheld bool   // not known of a restored call
}

func (c *call) reportProgress() {
	p := c.shard.proxy
	if p.OnProgress != nil && c.kind == counted {
		_ = fault.Edge.Contain(p.log, func() { p.OnProgress(Progress{CallRecord: &c.record, ID: c.id, Withheld: c.withheld}) })
	}
}

// isWithheld reports whether the caller asks not to be shown (RFC 3323 sections 4.1.1.3 and 4.2, RFC 3325 section 9.3).
func isWithheld(request *sip.Message, from sip.URI) bool {
	if strings.EqualFold(from.User, "anonymous") || strings.EqualFold(from.Host, "anonymous.invalid") {
		return true
	}

	for _, h := range request.Headers {
		switch {
		case h.Kind != sip.Other:
		case h.Is("Privacy") && hasAny(h.Value(), "id", "user", "header"):
			return true
		case h.Is("Remote-Party-ID") && hasAny(remotePartyPrivacy(h.Value()), "full", "name", "uri", "yes"):
			return true
		}
	}
	return false
}

func remotePartyPrivacy(value string) string {
	_, params, _ := strings.Cut(strings.ToLower(value[strings.LastIndexByte(value, '>')+1:]), "privacy")
	privacy, _, _ := strings.Cut(params, ";")
	return privacy
}

// hasAny reports whether one of the words is in the text, between any signs.
func hasAny(text string, words ...string) bool {
	isSign := func(r rune) bool { return r < 'a' || r > 'z' }
	for field := range strings.FieldsFuncSeq(strings.ToLower(text), isSign) {
		if slices.Contains(words, field) {
			return true
		}
	}
	return false
}
