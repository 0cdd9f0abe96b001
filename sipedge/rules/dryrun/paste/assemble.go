package paste

import (
	"strings"

	"pbxmate/sipedge/sip"
)

func assemble(lines []string) string {
	head, rest := lines[0]+"\r\n", lines[1:]
	// Some pastes have an empty line after every line.
	spaced := len(rest) > 0 && rest[0] == ""
	indent, contentType, hasBody := -1, "", true
	for ; len(rest) > 0; rest = rest[1:] {
		line := strings.TrimLeft(rest[0], " \t")
		if line == "Message Header" || line == "" && spaced && len(rest) > 1 && rest[1] != "" {
			continue
		}
		if indent < 0 {
			indent = len(rest[0]) - len(line)
		}
		if line != "" && len(rest[0])-len(line) > indent && !headerLine.MatchString(line) {
			head += " " + line + "\r\n"
			continue
		}
		if line == "" || line == "Message Body" || sdpLine.MatchString(line) || captionLine.MatchString(line) {
			break
		}
		switch name, value, _ := strings.Cut(line, ":"); strings.ToLower(sip.LongName(strings.TrimSpace(name))) {
		case "content-length":
			hasBody = strings.TrimSpace(value) != "0"
			continue
		case "content-type":
			contentType = strings.ToLower(strings.TrimSpace(value))
		}
		head += line + "\r\n"
	}
	if strings.HasPrefix(contentType, "application/sdp") {
		return head + "\r\n" + sdpBody(rest)
	}
	if contentType == "" || !hasBody {
		return head + "\r\n"
	}
	return head + "\r\n" + otherBody(rest, max(indent, 0))
}

func sdpBody(lines []string) (body string) {
	for _, line := range lines {
		if line = strings.TrimLeft(line, " \t"); sdpLine.MatchString(line) {
			body += line + "\r\n"
		} else if line != "" && body != "" {
			break
		}
	}
	return body
}

func otherBody(lines []string, indent int) (body string) {
	for _, line := range lines {
		if captionLine.MatchString(strings.TrimSpace(line)) {
			break
		}
		body += line[min(indent, len(line)-len(strings.TrimLeft(line, " \t"))):] + "\r\n"
	}
	return strings.Trim(body, "\r\n")
}
