package send

import (
	"fmt"
	"io"
	"strings"
	"unicode"

	"pbxmate/sipedge/sip"
)

// Reply is the final reply to a request.
type Reply struct {
	Status  int      `json:"status"`
	Reason  string   `json:"reason"`
	Source  string   `json:"source"`
	Headers []string `json:"headers"`
	Body    string   `json:"body"`
	Problem string   `json:"problem,omitempty"` // why a challenge was not answered
}

func newReply(response *sip.Message, source sip.Endpoint) Reply {
	reply := Reply{
		Status:  response.Status,
		Reason:  response.Reason,
		Source:  source.String(),
		Headers: []string{},
		Body:    response.Body,
	}
	for _, h := range response.Headers {
		if h.Kind != sip.Via && h.Kind != sip.ContentLength {
			reply.Headers = append(reply.Headers, h.Name()+": "+h.Value())
		}
	}
	return reply
}

// WriteText prints the reply for a person, without the control characters that a peer may have sent.
func (r Reply) WriteText(w io.Writer) {
	text := fmt.Sprintf("%d %s (from %s)\n%s\n", r.Status, r.Reason, r.Source, strings.Join(r.Headers, "\n"))
	if r.Body != "" {
		text += "\n" + r.Body + "\n"
	}
	fmt.Fprint(w, strings.Map(func(c rune) rune {
		if unicode.IsControl(c) && c != '\n' && c != '\t' {
			return -1
		}
		return c
	}, text))
}

// Err is nil for a 2xx.
func (r Reply) Err() error {
	switch {
	case r.Problem != "":
		return fmt.Errorf("refused with %d: %s", r.Status, r.Problem)
	case sip.IsFailure(r.Status):
		return fmt.Errorf("refused with %d", r.Status)
	}
	return nil
}
