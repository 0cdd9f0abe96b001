package sdp

import (
	"slices"
	"strings"
)

// staticNames are the payload types of RFC 3551, which need no rtpmap.
var staticNames = map[string]string{
	"0": "PCMU", "3": "GSM", "4": "G723", "5": "DVI4", "6": "DVI4", "7": "LPC", "8": "PCMA", "9": "G722",
	"10": "L16", "11": "L16", "12": "QCELP", "13": "CN", "14": "MPA", "15": "G728", "16": "DVI4", "17": "DVI4", "18": "G729",
	"25": "CelB", "26": "JPEG", "28": "nv", "31": "H261", "32": "MPV", "33": "MP2T", "34": "H263",
}

// codec is one payload type of a stream.
type codec struct {
	number   string
	encoding string // such as opus/48000/2
	repairs  string // the payload type that this one retransmits
}

// is compares with a payload number, a name, or a name with its rate.
func (c codec) is(name string) bool {
	if name == c.number {
		return true
	}
	if len(name) > len(c.encoding) {
		return false
	}

	start, rest := c.encoding[:len(name)], c.encoding[len(name):]
	return (rest == "" || rest[0] == '/') && strings.EqualFold(start, name)
}

// carriesMedia is false for what only accompanies a codec.
func (c codec) carriesMedia() bool {
	return !c.is("telephone-event") && !c.is("CN") && !c.is("rtx") && !c.is("red") && !c.is("ulpfec")
}

// stream is one m= line and the lines below it.
type stream struct {
	media, port, protocol string
	formats               string
	rest                  string // from the end of the m= line's text
}

// cutStream finds the next stream. It ends at the next one, or at the first line that is not SDP.
func cutStream(text string) (section, after string) {
	start := 0
	if !strings.HasPrefix(text, "m=") {
		start = strings.Index(text, "\nm=") + 1
		if start == 0 {
			return "", ""
		}
	}

	end := start
	for line := range strings.Lines(text[start:]) {
		if end > start && (len(line) < 2 || line[1] != '=' || line[0] == 'm') {
			break
		}
		end += len(line)
	}
	return text[start:end], text[end:]
}

// parseStream is false for a stream that is switched off, or that is not RTP.
func parseStream(section string) (s stream, ok bool) {
	end := strings.IndexAny(section, "\r\n")
	if end < 0 {
		end = len(section)
	}

	s.rest = section[end:]
	s.media, s.formats, _ = strings.Cut(section[len("m="):end], " ")
	s.port, s.formats, _ = strings.Cut(s.formats, " ")
	s.protocol, s.formats, _ = strings.Cut(s.formats, " ")
	return s, s.port != "0" && strings.Contains(s.protocol, "RTP/")
}

// maxCodecs is how many payload types RTP has. It bounds the work on a hostile line.
const maxCodecs = 128

func (s stream) appendCodecs(codecs []codec) []codec {
	for number := range strings.FieldsSeq(s.formats) {
		if indexOf(codecs, number) < 0 && len(codecs) < maxCodecs {
			codecs = append(codecs, codec{number: number, encoding: staticNames[number]})
		}
	}

	for line := range strings.Lines(s.rest) {
		name, number, value := codecAttribute(line)
		if i := indexOf(codecs, number); i >= 0 && name == "a=rtpmap" {
			codecs[i].encoding = value
		} else if repaired, ok := strings.CutPrefix(value, "apt="); ok && i >= 0 {
			codecs[i].repairs, _, _ = strings.Cut(repaired, ";")
		}
	}
	return codecs
}

func indexOf(codecs []codec, number string) int {
	return slices.IndexFunc(codecs, func(c codec) bool { return c.number == number })
}

// codecAttribute splits a line that belongs to one payload type. For any other, all is empty.
func codecAttribute(line string) (name, number, value string) {
	name, value, _ = strings.Cut(line, ":")
	if name != "a=rtpmap" && name != "a=fmtp" && name != "a=rtcp-fb" && name != "a=imageattr" {
		return "", "", ""
	}

	number, value, _ = strings.Cut(strings.TrimSpace(value), " ")
	if number == "*" {
		return "", "", ""
	}
	return name, number, strings.TrimSpace(value)
}

// appendWith writes the stream with only these codecs.
func (s stream) appendWith(out []byte, codecs []codec) []byte {
	out = append(append(out, "m="...), s.media...)
	out = append(append(out, ' '), s.port...)
	out = append(append(out, ' '), s.protocol...)
	for _, c := range codecs {
		out = append(append(out, ' '), c.number...)
	}

	for line := range strings.Lines(s.rest) {
		if name, number, _ := codecAttribute(line); name == "" || indexOf(codecs, number) >= 0 {
			out = append(out, line...)
		}
	}
	return out
}
