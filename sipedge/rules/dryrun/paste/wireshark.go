package paste

import (
	"net"
	"regexp"
	"strings"
)

var (
	ipLayer        = regexp.MustCompile(`^Internet Protocol Version \d, Src: (?:\S+ \()?([0-9a-f.:]+)`)
	transportLayer = regexp.MustCompile(`^(?:User Datagram|Transmission Control) Protocol, Src Port: (?:\S+ \()?(\d+)`)
	sdpField       = regexp.MustCompile(`^[\w ,/]+ \(([a-z])\): (.*)`)
	// Wireshark marks a line of which it shows only the start.
	cutMarks = strings.NewReplacer("[truncated]", "", " […]:", ":", "[…]", "")
)

func indentOf(line string) int { return len(line) - len(strings.TrimLeft(line, " \t")) }

// subtree counts the first line, and those below it that are indented further.
func subtree(lines []string) int {
	size := 1
	for size < len(lines) && indentOf(lines[size]) > indentOf(lines[0]) {
		size++
	}
	return size
}

// wiresharkTree reads the packet details of Wireshark and of tshark -V, where each header has its parts below it.
func wiresharkTree(lines []string) (plain []string, used int) {
	if ip := ipLayer.FindStringSubmatch(lines[0]); ip != nil {
		return wiresharkSource(ip[1], lines)
	}

	label, first, _ := strings.Cut(strings.TrimSpace(lines[0]), ": ")
	if label != "Request-Line" && label != "Status-Line" {
		return nil, 0
	}

	used = subtree(lines)
	if used == len(lines) || strings.TrimSpace(lines[used]) != "Message Header" {
		return nil, 0
	}
	headers := lines[used+1 : used+subtree(lines[used:])]
	used += 1 + len(headers)

	plain = []string{first}
	for _, line := range headers {
		header := strings.TrimSpace(cutMarks.Replace(line))
		isDetail := indentOf(line) > indentOf(headers[0])+1 // a line that was cut has one space more
		if !isDetail && !strings.HasPrefix(header, "[") {
			plain = append(plain, header)
		}
	}
	plain = append(plain, "")

	if used < len(lines) && strings.TrimSpace(lines[used]) == "Message Body" {
		body := lines[used+1 : used+subtree(lines[used:])]
		return append(plain, wiresharkBody(body)...), used + 1 + len(body)
	}
	return plain, used
}

// wiresharkSource makes a caption of the IP and transport layers.
func wiresharkSource(address string, lines []string) (plain []string, used int) {
	used = subtree(lines)
	if used == len(lines) {
		return nil, 0
	}
	port := transportLayer.FindStringSubmatch(lines[used])
	if port == nil {
		return nil, 0
	}
	return []string{"from " + net.JoinHostPort(address, port[1])}, used + subtree(lines[used:])
}

// wiresharkBody is the lines one level below the name of the body's format.
func wiresharkBody(tree []string) (body []string) {
	for _, line := range tree[min(1, len(tree)):] {
		text := strings.TrimSpace(cutMarks.Replace(line))
		if field := sdpField.FindStringSubmatch(text); field != nil {
			text = field[1] + "=" + field[2]
		}
		if indentOf(line) <= indentOf(tree[1])+1 && !strings.HasPrefix(text, "[") {
			body = append(body, text)
		}
	}
	return append(body, "#") // which ends it, as in ngrep
}
