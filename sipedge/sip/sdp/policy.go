// Package sdp edits the codecs and streams of a session description, and leaves all else as it came.
package sdp

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"pbxmate/sipedge/sip"
)

// ErrNoCodec means that a policy would leave a call without audio.
var ErrNoCodec = errors.New("no audio codec is left")

// Verb is what a step does with the codecs that it names. The letters are stored in sealed dialogs.
type Verb byte

// The verbs.
const (
	Remove Verb = 'r'
	Keep   Verb = 'k'
	Prefer Verb = 'p'
)

// Policy is a list of steps, such as "rPCMA,18 pG722". It is text so that a dialog can carry it.
type Policy string

var codecName = regexp.MustCompile(`^[\w.+-]+(/\d+){0,2}$`)

// IsCodecName reports whether name is a payload number, a name, or a name with its rate.
func IsCodecName(name string) bool { return codecName.MatchString(name) }

// Step makes a policy of one step, or an empty one. Each name must pass IsCodecName.
func Step(verb Verb, names []string) Policy {
	if len(names) == 0 {
		return ""
	}
	return Policy(string(verb) + strings.Join(names, ","))
}

// Then is p followed by next.
func (p Policy) Then(next Policy) Policy {
	if p == "" || next == "" {
		return p + next
	}
	return p + " " + next
}

// WithoutOrder is what is safe for an answer too: reordering one would have each side send another codec.
func (p Policy) WithoutOrder() (removals Policy) {
	for step := range strings.FieldsSeq(string(p)) {
		if Verb(step[0]) != Prefer {
			removals = removals.Then(Policy(step))
		}
	}
	return removals
}

// Offers reports whether a body has the codec in a live stream.
func Offers(body, name string) bool {
	for body != "" {
		var section string
		section, body = cutStream(body)
		if section == "" {
			break
		}

		s, live := parseStream(section)
		if live && slices.ContainsFunc(s.appendCodecs(nil), func(c codec) bool { return c.is(name) }) {
			return true
		}
	}
	return false
}

// Apply edits the SDP in a message, alone or in a multipart body. After an error it is unchanged.
func (p Policy) Apply(m *sip.Message) error {
	if p == "" {
		return nil
	}
	return editBody(m, p.edit)
}
