package sdp

import "strings"

// WithoutPlainRTP switches off each RTP stream that SDES does not encrypt (RFC 4568).
// It is false if that leaves no stream of a description that had one.
func WithoutPlainRTP(description string) (_ string, ok bool) {
	var hasPlain, hasOther bool
	for rest := description; rest != ""; {
		var section string
		section, rest = cutAtStream(rest)
		if !strings.HasPrefix(section, "m=") {
			continue
		}

		s, _ := parseStream(section)
		isRTP := s.port != "0" && strings.Contains(strings.ToUpper(s.protocol), "RTP/")
		if !isRTP || s.isEncrypted() {
			hasOther = hasOther || s.port != "0"
			continue
		}

		hasPlain = true
		before := description[:len(description)-len(rest)-len(section)]
		description = before + s.switchedOff() + s.rest + rest
	}
	return description, hasOther || !hasPlain
}

// cutAtStream cuts before the next m= line. Unlike cutStream it passes over no text, so that nothing can hide a stream.
func cutAtStream(text string) (section, rest string) {
	end := strings.Index(text, "\nm=") + 1
	if end == 0 {
		end = len(text)
	}
	return text[:end], text[end:]
}

func (s stream) isEncrypted() bool {
	if !strings.HasPrefix(s.protocol, "RTP/SAVP") {
		return false
	}

	hasKey := false
	for line := range strings.Lines(s.rest) {
		if !strings.HasPrefix(line, "a=crypto:") {
			continue
		}
		if strings.Contains(line, "UNENCRYPTED_SRTP") {
			return false
		}
		hasKey = hasKey || !strings.Contains(line, " NULL_")
	}
	return hasKey
}

func (s stream) switchedOff() string { return "m=" + s.media + " 0 " + s.protocol + " " + s.formats }

// SwitchedOff refuses every stream of a description (RFC 3264 section 6), and has none of its addresses or keys.
func SwitchedOff(description string) string {
	var out strings.Builder
	out.WriteString("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n")

	for line := range strings.Lines(description) {
		if strings.HasPrefix(line, "m=") {
			s, _ := parseStream(line)
			out.WriteString(s.switchedOff() + "\r\n")
		}
	}
	return out.String()
}
