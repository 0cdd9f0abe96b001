package paste

import (
	"encoding/hex"
	"regexp"
	"strings"

	"pbxmate/internal/conf"
)

// A layout is a way to print a packet that is more than a decoration of its lines. When the lines start with one,
// it gives the packet's own lines, and how many it has used. Otherwise it uses none.
type layout func(lines []string) (plain []string, used int)

// plainLines undoes every layout. For each line of the result, origins has its number in the file.
func plainLines(lines []string) (plain []string, origins []int) {
	for at := 0; at < len(lines); {
		made, used := lines[at:at+1], 1
		for _, undo := range [...]layout{hexDump, ngrepDots, wiresharkTree} {
			if packet, count := undo(lines[at:]); count > 0 {
				made, used = packet, count
				break
			}
		}

		for _, line := range made {
			plain = append(plain, line)
			origins = append(origins, at+1)
		}
		at += used
	}
	return plain, origins
}

// hexLine is a line of tcpdump -X, of Wireshark's hex dump, or of ngrep -x. The text beside the bytes is not needed.
var hexLine = regexp.MustCompile(`^\s*0x[0-9a-f]{4}:  ((?:[0-9a-f]{2,4} ?){1,8})|` +
	`^\s*[0-9a-fA-F]{4,8} {2,3}((?:[0-9a-f]{2} ){8} (?:[0-9a-f]{2} ?){1,8}|(?:[0-9a-f]{2} ?){1,16})(?: |$)|` +
	`^  ((?:[0-9a-f]{2} ){8}   (?:[0-9a-f]{2} ){1,8}|(?:[0-9a-f]{2} ){1,8})  `)

func hexDump(lines []string) (plain []string, used int) {
	var packet []byte
	for ; used < len(lines); used++ {
		match := hexLine.FindStringSubmatch(lines[used])
		if match == nil {
			break
		}
		packet, _ = hex.AppendDecode(packet, []byte(strings.ReplaceAll(match[1]+match[2]+match[3], " ", "")))
	}

	// The packet's own headers come first, and their bytes would be taken for an encoding's mark.
	version := strings.Index(string(packet), "SIP/2.0")
	if version < 0 {
		return lines[:used], used
	}
	start := strings.LastIndexFunc(string(packet[:version]), func(r rune) bool { return r < ' ' || r > '~' }) + 1
	for start < version && packet[start] > '~' {
		start++
	}
	return strings.Split(conf.LooseText(packet[start:]), "\n"), used
}

var (
	ngrepCaption = regexp.MustCompile(`^[UT] .*?\S+ -> \S+( \[\w+\])?( #\d+)?`)
	dottedStart  = regexp.MustCompile(`^\s*([A-Z]+ \S+ SIP/2\.0|SIP/2\.0 \d{3} [^.]*)\.\.+[\w-]+ ?:`)
	dots         = regexp.MustCompile(`\.\.+`)
	dottedField  = regexp.MustCompile(`^([\w-]+ ?:|[a-z]=|$)`)
)

// ngrepDots reads ngrep without -W byline, which shows CRLF as two dots, and by default wraps and indents the packet.
func ngrepDots(lines []string) (plain []string, used int) {
	caption := ngrepCaption.FindString(lines[0])
	packet := lines[0][len(caption):]
	used = 1

	if caption != "" && packet == "" {
		const indent = "  "
		width := 0
		for ; used < len(lines) && strings.HasPrefix(lines[used], indent); used++ {
			width = max(width, len(lines[used]))
		}

		// A space at the end of a line has been trimmed.
		const widestTerminal = 1000
		var joined strings.Builder
		for _, line := range lines[1:used] {
			joined.WriteString(line[len(indent):] + strings.Repeat(" ", max(0, min(width, widestTerminal)-len(line))))
		}
		packet = joined.String()
	}

	if !strings.Contains(packet, "..") || !dottedStart.MatchString(packet) {
		return nil, 0
	}
	return append([]string{caption}, splitAtDots(strings.TrimSpace(packet))...), used
}

// splitAtDots takes two dots for a line's end only where a header or a line of SDP follows.
// Others are the text's own, or stand for bytes beyond ASCII.
func splitAtDots(packet string) (lines []string) {
	start, scanned, quotes := 0, 0, 0
	inBody := false
	for _, run := range dots.FindAllStringIndex(packet, -1) {
		quotes += strings.Count(packet[scanned:run[0]], `"`)
		scanned = run[0]

		switch end := run[1]; {
		case !inBody && quotes%2 == 1:
		case !inBody && end-run[0] >= len("...."):
			lines = append(lines, packet[start:end-len("....")], "")
			start, inBody = end, true
		case dottedField.MatchString(packet[end:]):
			lines = append(lines, packet[start:end-len("..")])
			start = end
		}
	}
	return append(lines, packet[start:])
}
