package sdp

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	sdpPart    = regexp.MustCompile(`(?i)\ncontent-type\s*:\s*application/sdp`)
	partLength = regexp.MustCompile(`(?i)\ncontent-length\s*:\s*(\d+)`)
)

func editParts(body, boundary string, edit func(string) (string, error)) (string, error) {
	parts := strings.Split(body, boundary)
	for i, part := range parts {
		head, content, _ := strings.Cut(part, "\r\n\r\n")
		if !sdpPart.MatchString(head) {
			continue
		}

		// The last line break belongs to the boundary, and must outlast a removed line.
		content = strings.TrimSuffix(content, "\r\n")
		edited, err := edit(content)
		if err != nil {
			return "", err
		}

		if at := partLength.FindStringSubmatchIndex(head); at != nil {
			head = head[:at[2]] + strconv.Itoa(len(edited)) + head[at[3]:]
		}
		parts[i] = head + "\r\n\r\n" + edited + "\r\n"
	}
	return strings.Join(parts, boundary), nil
}
