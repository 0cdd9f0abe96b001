package paste

import (
	"strings"

	"pbxmate/sipedge/sip"
)

// assemble makes a message's text from its undecorated lines. It leaves out Content-Length, which pastes get wrong.
func assemble(lines []string) string {
	h := headerBlock{indent: -1}
	h.text.WriteString(lines[0] + "\r\n")
	rest := h.cutHeaders(lines[1:])

	var body string
	switch {
	case strings.HasPrefix(h.contentType, "application/sdp"):
		body = sdpBody(rest)
	case h.contentType != "" && h.contentLength != "0":
		body = otherBody(rest, max(h.indent, 0))
	}
	return h.text.String() + "\r\n" + body
}

// headerBlock is the start line and the headers so far.
type headerBlock struct {
	text          strings.Builder
	indent        int // of the first header; -1 before it
	contentType   string
	contentLength string
}

// cutHeaders takes in the headers, and returns the lines that follow them.
func (h *headerBlock) cutHeaders(lines []string) []string {
	// Some pastes have an empty line after every line.
	doubleSpaced := len(lines) > 0 && lines[0] == ""

	for i, indented := range lines {
		line := strings.TrimLeft(indented, " \t")
		isSpacing := doubleSpaced && line == "" && i+1 < len(lines) && lines[i+1] != ""
		if isSpacing || line == "Message Header" {
			continue
		}

		indent := len(indented) - len(line)
		if h.indent < 0 {
			h.indent = indent
		}

		isFolded := line != "" && indent > h.indent && !headerLine.MatchString(line)
		switch {
		case isFolded:
			h.text.WriteString(" " + line + "\r\n")
		case line == "", line == "Message Body", sdpLine.MatchString(line), captionLine.MatchString(line):
			return lines[i:]
		default:
			h.add(line)
		}
	}
	return nil
}

func (h *headerBlock) add(line string) {
	name, value, _ := strings.Cut(line, ":")
	switch strings.ToLower(sip.LongName(strings.TrimSpace(name))) {
	case "content-length":
		h.contentLength = strings.TrimSpace(value)
		return
	case "content-type":
		h.contentType = strings.ToLower(strings.TrimSpace(value))
	}
	h.text.WriteString(line + "\r\n")
}

func sdpBody(lines []string) string {
	var body strings.Builder
	for _, indented := range lines {
		line := strings.TrimLeft(indented, " \t")
		if sdpLine.MatchString(line) {
			body.WriteString(line + "\r\n")
		} else if line != "" && body.Len() > 0 {
			break
		}
	}
	return body.String()
}

func otherBody(lines []string, indent int) string {
	var body strings.Builder
	for _, line := range lines {
		if captionLine.MatchString(strings.TrimSpace(line)) {
			break
		}
		body.WriteString(line[min(indent, indentOf(line)):] + "\r\n")
	}
	return strings.Trim(body.String(), "\r\n")
}
