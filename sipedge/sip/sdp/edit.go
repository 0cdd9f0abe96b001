package sdp

import (
	"slices"
	"strings"
)

// edit applies the policy to each stream of a session description. It copies nothing until one changes.
func (p Policy) edit(body string) (string, error) {
	var out []byte
	var copied int // how much of body is in out
	var hasAudio, lostAudio bool

	for rest := body; rest != ""; {
		var section string
		section, rest = cutStream(rest)
		if section == "" {
			break
		}
		s, live := parseStream(section)
		if !live {
			continue
		}

		isAudio := s.media == "audio"
		var offeredRoom, keptRoom [12]codec
		offered := s.appendCodecs(offeredRoom[:0])
		kept := p.choose(append(keptRoom[:0], offered...), isAudio)

		unchanged := slices.Equal(kept, offered)
		if unchanged || slices.ContainsFunc(kept, codec.carriesMedia) {
			hasAudio = hasAudio || isAudio
		} else {
			// A stream cannot be left out of a later offer, only switched off (RFC 3264 section 8.2).
			s.port = "0"
			kept = offered[:1]
			lostAudio = lostAudio || isAudio
		}
		if unchanged {
			continue
		}

		end := len(body) - len(rest)
		out = slices.Grow(out, len(body)-copied)
		out = append(out, body[copied:end-len(section)]...)
		out = s.appendWith(out, kept)
		copied = end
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

func (p Policy) choose(codecs []codec, isAudio bool) []codec {
	for step := range strings.FieldsSeq(string(p)) {
		codecs = applyStep(Verb(step[0]), step[1:], codecs, isAudio)
	}

	// A retransmission format goes with the codec that it repairs (RFC 4588).
	for i := len(codecs) - 1; i >= 0; i-- {
		if codecs[i].repairs != "" && indexOf(codecs, codecs[i].repairs) < 0 {
			codecs = slices.Delete(codecs, i, i+1)
		}
	}
	return codecs
}

func applyStep(verb Verb, names string, codecs []codec, isAudio bool) []codec {
	named := func(c codec) bool { return rank(c, names) != unnamed }

	switch verb {
	case Remove:
		return slices.DeleteFunc(codecs, named)
	case Keep:
		// A list of audio codecs says nothing about video, or about DTMF.
		if isAudio || slices.ContainsFunc(codecs, named) {
			return slices.DeleteFunc(codecs, func(c codec) bool {
				return !named(c) && !c.is("telephone-event") && c.repairs == ""
			})
		}
	case Prefer:
		slices.SortStableFunc(codecs, func(a, b codec) int { return rank(a, names) - rank(b, names) })
	}
	return codecs
}

// unnamed ranks after every name of a step.
const unnamed = 1 << 30

// rank is a codec's place in a comma-separated list of names.
func rank(c codec, names string) int {
	place := 0
	for name := range strings.SplitSeq(names, ",") {
		if c.is(name) {
			return place
		}
		place++
	}
	return unnamed
}
