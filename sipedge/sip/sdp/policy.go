// Package sdp removes and reorders the codecs of a session description, and leaves all else as it came.
package sdp

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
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
		if section, body = cutStream(body); section == "" {
			break
		}
		if s, ok := parseStream(section); ok && slices.ContainsFunc(s.appendCodecs(nil), func(c codec) bool { return c.is(name) }) {
			return true
		}
	}
	return false
}

// Apply edits the SDP in a message, alone or in a multipart body. After an error it is unchanged.
func (p Policy) Apply(m *sip.Message) error {
	if p == "" || m.Body == "" {
		return nil
	}
	var body string
	var err error
	switch kind, params := sip.CutParams(m.Header("Content-Type")); {
	case strings.EqualFold(kind, "application/sdp"):
		body, err = p.edit(m.Body)
	case strings.HasPrefix(strings.ToLower(kind), "multipart/") && params.Value("boundary") != "":
		body, err = p.editParts(m.Body, "--"+sip.Unquote(params.Value("boundary")))
	default:
		return nil
	}
	if err == nil {
		m.Body = body
	}
	return err
}

var (
	sdpPart    = regexp.MustCompile(`(?i)\ncontent-type\s*:\s*application/sdp`)
	partLength = regexp.MustCompile(`(?i)\ncontent-length\s*:\s*(\d+)`)
)

func (p Policy) editParts(body, boundary string) (string, error) {
	parts := strings.Split(body, boundary)
	for i, part := range parts {
		head, content, _ := strings.Cut(part, "\r\n\r\n")
		if !sdpPart.MatchString(head) {
			continue
		}
		// The last line break belongs to the boundary, and must outlast a removed line.
		content = strings.TrimSuffix(content, "\r\n")
		edited, err := p.edit(content)
		if err != nil {
			return "", err
		}
		if at := partLength.FindStringSubmatchIndex(head); at != nil {
			head = head[:at[2]] + strconv.Itoa(len(edited)) + head[at[3]:]
		}
		parts[i] = head + "\r\n\r\n" + edited + "\r\n"
	}
	return strings.Join(parts, boundary), nil
}

func (p Policy) edit(body string) (string, error) {
	var out []byte
	copied, hasAudio, lostAudio := 0, false, false
	for rest := body; rest != ""; {
		var section string
		if section, rest = cutStream(rest); section == "" {
			break
		}
		s, ok := parseStream(section)
		if !ok {
			continue
		}
		var offeredRoom, keptRoom [12]codec
		offered := s.appendCodecs(offeredRoom[:0])
		kept := p.choose(append(keptRoom[:0], offered...), s.media == "audio")
		unchanged := slices.Equal(kept, offered)
		if unchanged || slices.ContainsFunc(kept, codec.carriesMedia) {
			hasAudio = hasAudio || s.media == "audio"
		} else {
			// A stream cannot be left out of a later offer, only switched off (RFC 3264, section 8.2).
			s.port, kept, lostAudio = "0", offered[:1], lostAudio || s.media == "audio"
		}
		if !unchanged {
			end := len(body) - len(rest)
			out = s.appendWith(append(slices.Grow(out, len(body)-copied), body[copied:end-len(section)]...), kept)
			copied = end
		}
	}
	switch {
	case lostAudio && !hasAudio:
		return "", ErrNoCodec
	case out == nil:
		return body, nil
	default:
		return string(append(out, body[copied:]...)), nil
	}
}

func (p Policy) choose(codecs []codec, audio bool) []codec {
	for step := range strings.FieldsSeq(string(p)) {
		// rank is the codec's place among the step's names, or past them all.
		rank := func(c codec) (place int) {
			for name := range strings.SplitSeq(step[1:], ",") {
				if c.is(name) {
					return place
				}
				place++
			}
			return len(step)
		}
		named := func(c codec) bool { return rank(c) < len(step) }
		switch Verb(step[0]) {
		case Remove:
			codecs = slices.DeleteFunc(codecs, named)
		case Keep:
			// A list of audio codecs says nothing about video, or about DTMF.
			if audio || slices.ContainsFunc(codecs, named) {
				codecs = slices.DeleteFunc(codecs, func(c codec) bool { return !named(c) && !c.is("telephone-event") && c.repairs == "" })
			}
		case Prefer:
			slices.SortStableFunc(codecs, func(a, b codec) int { return rank(a) - rank(b) })
		}
	}
	for i := len(codecs) - 1; i >= 0; i-- {
		if codecs[i].repairs != "" && indexOf(codecs, codecs[i].repairs) < 0 {
			codecs = slices.Delete(codecs, i, i+1)
		}
	}
	return codecs
}
