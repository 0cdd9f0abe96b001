package trace

import (
	"bytes"
	"strings"
)

// appendHidden copies a message without its credentials, its media keys and its keypresses,
// which may be a card number. All else stays byte for byte, and the body keeps its length.
func appendHidden(out []byte, text string) []byte {
	text = strings.TrimLeft(text, "\r\n")
	var inSecret, inType, keypresses bool
	for text != "" {
		line := firstLine(text)
		text = text[len(line):]
		if line == "\r\n" || line == "\n" {
			out = append(out, line...)
			break
		}
		name, _, _ := strings.Cut(line, ":")
		if folded := line[0] == ' ' || line[0] == '\t'; !folded {
			name = strings.TrimRight(name, " \t")
			inSecret = isAny(name, "Authorization", "Proxy-Authorization", "Authentication-Info", "Proxy-Authentication-Info")
			inType = isAny(name, "Content-Type", "c")
			if inSecret {
				out = append(append(out, name...), ": Digest [hidden]\r\n"...)
			}
		}
		if inType {
			keypresses = keypresses || namesKeypresses(line)
		}
		if !inSecret {
			out = append(out, line...)
			hidePasswords(out[len(out)-len(line):])
		}
	}
	out = append(out, text...)
	hideBody(out[len(out)-len(text):], text, keypresses)
	return out
}

func firstLine(text string) string {
	if end := strings.IndexByte(text, '\n'); end >= 0 {
		return text[:end+1]
	}
	return text
}

func isAny(name string, names ...string) bool {
	for _, other := range names {
		if len(name) == len(other) && strings.EqualFold(name, other) {
			return true
		}
	}
	return false
}

func namesKeypresses(contentType string) bool {
	contentType = strings.ToLower(contentType)
	return strings.Contains(contentType, "dtmf") || strings.Contains(contentType, "kpml-response") || strings.Contains(contentType, "telephone-event")
}

// hidePasswords masks PASSWORD in each sip:USER:PASSWORD@HOST.
func hidePasswords(line []byte) {
	for {
		user, rest, found := bytes.Cut(line, []byte("@"))
		if !found {
			return
		}
		start := len(user)
		for start > 0 && user[start-1] != ':' && user[start-1] != '<' && user[start-1] != ' ' {
			start--
		}
		if start > 0 && user[start-1] == ':' {
			before := user[:start-1]
			if colon := bytes.LastIndexAny(before, ":<> "); colon >= 3 && before[colon] == ':' && endsInScheme(before[:colon]) {
				mask(user[start:])
			}
		}
		line = rest
	}
}

func endsInScheme(text []byte) bool {
	text = bytes.TrimRight(text, "sS")
	return len(text) >= 3 && bytes.EqualFold(text[len(text)-3:], []byte("sip"))
}

// hideBody masks body, which is a copy of text.
func hideBody(body []byte, text string, keypresses bool) {
	for text != "" {
		line := firstLine(text)
		switch {
		case keypresses:
			mask(body[:len(line)])
		case strings.HasPrefix(line, "a=crypto:"):
			if at := strings.Index(line, "inline:"); at >= 0 {
				mask(body[at+len("inline:") : len(line)])
			}
		case strings.HasPrefix(line, "a=ice-pwd:"), strings.HasPrefix(line, "a=key-mgmt:"), strings.HasPrefix(line, "k="):
			mask(body[strings.IndexByte(line, ':')+1 : len(line)])
		case len(line) > 13 && strings.EqualFold(line[:13], "Content-Type:"): // of one part of several
			keypresses = namesKeypresses(line)
		}
		body, text = body[len(line):], text[len(line):]
	}
}

func mask(text []byte) {
	for i, c := range text {
		if c != '\r' && c != '\n' {
			text[i] = 'X'
		}
	}
}
