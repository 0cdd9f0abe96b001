package trace

import (
	"bytes"
	"strings"
)

// appendHidden copies a message without its credentials, its media keys and its keypresses,
// which may be a card number. All else stays byte for byte, and the body keeps its length.
func appendHidden(out []byte, text string) []byte {
	text = strings.TrimLeft(text, "\r\n")

	var current headerKind // which folded lines continue
	var keypresses bool
	for text != "" {
		line := firstLine(text)
		text = text[len(line):]
		if line == "\r\n" || line == "\n" {
			out = append(out, line...)
			break
		}

		folded := line[0] == ' ' || line[0] == '\t'
		if !folded {
			name, _, _ := strings.Cut(line, ":")
			name = strings.TrimRight(name, " \t")
			current = kindOfHeader(name)
			if current == credentialsHeader {
				out = append(append(out, name...), ": Digest [hidden]\r\n"...)
			}
		}

		if current == contentTypeHeader {
			keypresses = keypresses || namesKeypresses(line)
		}
		if current != credentialsHeader {
			out = append(out, line...)
			hidePasswords(out[len(out)-len(line):])
		}
	}

	out = append(out, text...)
	hideBody(out[len(out)-len(text):], text, keypresses)
	return out
}

// headerKind is what a header means for hiding.
type headerKind int

const (
	otherHeader       headerKind = iota
	credentialsHeader            // its value is left out
	contentTypeHeader            // it may say that the body holds keypresses
)

func kindOfHeader(name string) headerKind {
	switch {
	case isAny(name, "Authorization", "Proxy-Authorization", "Authentication-Info", "Proxy-Authentication-Info"):
		return credentialsHeader
	case isAny(name, "Content-Type", "c"):
		return contentTypeHeader
	default:
		return otherHeader
	}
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
	return strings.Contains(contentType, "dtmf") ||
		strings.Contains(contentType, "kpml-response") ||
		strings.Contains(contentType, "telephone-event")
}

// hidePasswords masks PASSWORD in each sip:USER:PASSWORD@HOST.
func hidePasswords(line []byte) {
	for {
		userinfo, rest, found := bytes.Cut(line, []byte("@"))
		if !found {
			return
		}

		start := len(userinfo)
		for start > 0 && userinfo[start-1] != ':' && userinfo[start-1] != '<' && userinfo[start-1] != ' ' {
			start--
		}
		if start > 0 && userinfo[start-1] == ':' && endsInSchemeAndUser(userinfo[:start-1]) {
			mask(userinfo[start:])
		}
		line = rest
	}
}

func endsInSchemeAndUser(text []byte) bool {
	colon := bytes.LastIndexAny(text, ":<> ")
	return colon >= len("sip") && text[colon] == ':' && endsInScheme(text[:colon])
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
