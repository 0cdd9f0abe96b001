// Package paste reads a SIP message as people copy it from sngrep, ngrep, tcpdump, Wireshark or a log.
package paste

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

// Message is one message that was found.
type Message struct {
	*sip.Message
	Source netip.AddrPort // not valid when the text does not say
}

var (
	startLine  = regexp.MustCompile(`(?:\b[A-Z]{3,} (?:sips?|tel|urn):\S+ SIP/2\.0\.?|SIP/2\.0 [1-6]\d\d(?: .*)?)$`)
	headerLine = regexp.MustCompile("^[\\w.!%*+`'~-]+[ \t]*:")
	sdpLine    = regexp.MustCompile(`^[a-z]=`)
	// What stands between two messages in a capture.
	captionLine = regexp.MustCompile(`^(#+$|-{20,}$|[UT] \S|\d{4}[/-]\d\d[/-]\d\d[ T]\d|` +
		`\d\d:\d\d:\d\d|(recv|send) \d+ bytes|<-+|` + "```" + `)`)
	// The first address before an arrow, or after "from".
	sourceText = regexp.MustCompile(`(?:from (?:\w+[/:])?)?` +
		`\[?((?:\d+\.){3}\d+|[0-9a-fA-F]*:[0-9a-fA-F:]+:[0-9a-fA-F]+|::1)\]?[:.](\d+)( -?>)?`)
	// Line endings as syslog, JSON and editors show them.
	writtenEndings = strings.NewReplacer(
		"#015#012", "\n", "#012", "\n", "#015", "",
		"^M\n", "\n", "\\r\\n\n", "\n", `\r\n`, "\n", "\u00a0", " ",
	)
)

// Read finds every message in a file. It mends line endings, indentation and Content-Length.
func Read(raw []byte) (messages []Message, _ error) {
	text, err := conf.Text(raw)
	if err != nil {
		return nil, err
	}

	lines := splitLines(text)
	var starts []int
	for i, line := range lines {
		if startLine.MatchString(line) {
			starts = append(starts, i)
		}
	}
	if len(starts) == 0 {
		return nil, errors.New(`no SIP message found; it must start with a line such as ` +
			`"INVITE sip:100@host SIP/2.0" or "SIP/2.0 200 OK"`)
	}

	for n, start := range starts {
		end := len(lines)
		if n+1 < len(starts) {
			end = starts[n+1]
		}

		// Only the first must parse: a later one may be cut short, or be a line of some body.
		parsed, err := sip.Parse(assemble(undecorate(lines[start:end])))
		switch {
		case err == nil:
			messages = append(messages, Message{parsed, source(lines[max(0, start-3):start])})
		case n == 0:
			const fix = "paste it whole, one header a line"
			return nil, fmt.Errorf("the message that starts at line %d: %w; %s", start+1, err, fix)
		}
	}
	return messages, nil
}

func splitLines(text string) []string {
	isJSONString := strings.Contains(text, `\r\nVia`) && strings.Contains(text, `\"`)
	if isJSONString {
		text = strings.ReplaceAll(text, `\"`, `"`)
	}

	lines := strings.Split(writtenEndings.Replace(text), "\n")
	for i := range lines {
		lines[i] = strings.TrimRight(lines[i], " \t")
	}
	return lines
}

// undecorate takes off what the tool put before and after each line.
func undecorate(decorated []string) []string {
	at := startLine.FindStringIndex(decorated[0])[0]
	margin := decorated[0][:at]
	lines := append([]string{decorated[0][at:]}, decorated[1:]...)
	if len(lines) == 1 {
		return lines
	}
	dotted := strings.HasSuffix(lines[0], ".") && strings.HasSuffix(lines[1], ".") // ngrep shows CR as a dot
	for i, line := range lines {
		if dotted {
			line = strings.TrimSuffix(line, ".")
		}
		if i > 0 {
			line = cutMargin(line, margin)
		}
		lines[i] = line
	}
	return lines
}

// cutMargin removes a prefix like the first line's, in which digits such as the time may differ.
func cutMargin(line, margin string) string {
	isDigit := func(c byte) bool { return c >= '0' && c <= '9' }
	end := min(len(line), len(margin))
	for i := range end {
		if line[i] != margin[i] && (!isDigit(line[i]) || !isDigit(margin[i])) {
			return line
		}
	}
	return line[end:]
}

// source reads the sender from the caption above a message.
func source(above []string) (found netip.AddrPort) {
	for _, line := range above {
		for _, match := range sourceText.FindAllStringSubmatch(line, -1) {
			if match[3] == "" && !strings.HasPrefix(match[0], "from ") {
				continue
			}
			if addr, err := netip.ParseAddrPort(sip.URI{Host: match[1]}.HostPort() + ":" + match[2]); err == nil {
				found = addr
			}
		}
	}
	return found
}
