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
	startLine      = regexp.MustCompile(`(?:[A-Z]{3,} (?:sips?|tel|urn):\S+ SIP/2\.0\.?|SIP/2\.0 [1-6]\d\d(?: .*)?)$`)
	headerLine     = regexp.MustCompile("^[\\w.!%*+`'~-]+[ \t]*:")
	cseqLine       = regexp.MustCompile(`\n(?i:CSeq)\s*:\s*\d+\s+([A-Z]+)`)
	tcpdumpSummary = regexp.MustCompile(` > \S+: (?:Flags .*: )?SIP: `)
	sdpLine        = regexp.MustCompile(`^[a-z]=`)
	// What stands between two messages in a capture.
	captionLine = regexp.MustCompile(`^(#+$|-{20,}$|[UT] \S|\d{4}[/-]\d\d[/-]\d\d[ T]\d|` +
		`\d\d:\d\d:\d\d|(recv|send) \d+ bytes|<-+|` + "```" + `)`)
	// The first address before an arrow, or after "from".
	sourceText = regexp.MustCompile(`(?:from (?:\w+[/:])?|Node 0: )?` +
		`\[?((?:\d+\.){3}\d+|[0-9a-fA-F]*:[0-9a-fA-F:]+:[0-9a-fA-F]+|::1)\]?[:.](\d+)( -?>)?`)
	// The colours of fs_cli, sngrep and grep, which stay in output that was saved from a terminal.
	colourCode = regexp.MustCompile(`\x1b\[[0-9;]*[mK]`)
	// Line endings as syslog, JSON and editors show them.
	writtenEndings = strings.NewReplacer(
		"#015#012", "\n", "#012", "\n", "#015", "",
		"^M\n", "\n", "\\r\\n\n", "\n", `\r\n`, "\n", "\u00a0", " ",
	)
)

// MaxSize is the most text that is searched for messages.
const MaxSize = 8 * conf.MiB

// maxLines is needed beside MaxSize, since a short line takes far more memory than its text.
const maxLines = 250_000

// maxMessageSize is four times what a datagram holds.
const maxMessageSize = 256 * conf.KiB

// Read finds every message in a file, and each only once. It mends line endings, indentation and Content-Length.
func Read(raw []byte) (messages []Message, _ error) {
	text := colourCode.ReplaceAllLiteralString(conf.LooseText(raw), "")
	if strings.Count(writtenEndings.Replace(text), "\n") > maxLines {
		return nil, fmt.Errorf("the text is too large: the limit is %d lines; paste only the call in question", maxLines)
	}

	lines, origins := plainLines(splitLines(text))
	starts, err := findStarts(lines)
	if err != nil {
		return nil, err
	}

	seen := map[string]bool{}
	for n, start := range starts {
		end := len(lines)
		if n+1 < len(starts) {
			end = starts[n+1]
		}

		// Only the first must parse: a later one may be cut short, or be a line of some body.
		parsed, err := parse(assemble(undecorate(lines[start:end])))
		switch {
		case err == nil && !seen[parsed.String()]:
			seen[parsed.String()] = true
			messages = append(messages, Message{parsed, source(lines[max(0, start-captionReach):start])})
		case n == 0:
			const fix = "paste it whole, one header a line"
			return nil, fmt.Errorf("the message that starts at line %d: %w; %s", origins[start], err, fix)
		}
	}
	return messages, nil
}

// captionReach allows for the line breaks that tcpdump -A finds among a packet's own headers.
const captionReach = 8

func findStarts(lines []string) (starts []int, _ error) {
	summaries := false
	for i, line := range lines {
		switch {
		case !strings.Contains(line, "SIP/2.0") || !startLine.MatchString(line):
		case tcpdumpSummary.MatchString(line):
			summaries = true
		default:
			starts = append(starts, i)
		}
	}

	switch {
	case len(starts) > 0:
		return starts, nil
	case summaries:
		return nil, errors.New("tcpdump printed only the first line of each message; run it with -A or -v")
	}
	return nil, errors.New(`no SIP message found; it must start with a line such as ` +
		`"INVITE sip:100@host SIP/2.0" or "SIP/2.0 200 OK"`)
}

func parse(text string) (*sip.Message, error) {
	if conf.Size(len(text)) > maxMessageSize {
		return nil, fmt.Errorf("it is larger than %s", maxMessageSize)
	}

	// In a dump, the last bytes of the packet's own headers may look like letters of the method.
	method, _, _ := strings.Cut(text, " ")
	if cseq := cseqLine.FindStringSubmatch(text); cseq != nil && strings.HasSuffix(method, cseq[1]) {
		text = text[len(method)-len(cseq[1]):]
	}
	return sip.Parse(text)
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
		const longestCaption = 300
		line = line[:min(len(line), longestCaption)]
		if startLine.MatchString(line) && !tcpdumpSummary.MatchString(line) {
			found = netip.AddrPort{} // any caption so far was that message's
		}

		for _, match := range sourceText.FindAllStringSubmatch(line, -1) {
			if match[3] == "" && !strings.HasPrefix(match[0], "from ") && !strings.HasPrefix(match[0], "Node 0") {
				continue
			}
			if addr, err := netip.ParseAddrPort(sip.URI{Host: match[1]}.HostPort() + ":" + match[2]); err == nil {
				found = addr
			}
		}
	}
	return found
}
