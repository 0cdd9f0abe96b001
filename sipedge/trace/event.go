package trace

import (
	"fmt"
	"io"
	"strings"

	"pbxmate/internal/terminal"
)

// Event is one line of a live trace: a message, or a gap.
type Event struct {
	Message *Message `json:"message,omitempty"`
	Lost    uint64   `json:"lost,omitempty"`
}

// WriteText prints the message on one line, and whole below it if full is set.
func (m Message) WriteText(w io.Writer, full bool) {
	way := "to  "
	if m.Direction == Received {
		way = "from"
	}
	fmt.Fprintf(w, "%s %s %-26s %-36s CSeq %-14s %s\n", m.Time.Format("15:04:05.000"), way, m.Transport+":"+m.Remote.String(),
		terminal.Printable(m.Summary), terminal.Printable(m.CSeq), terminal.Printable(m.CallID))
	if !full {
		return
	}
	for line := range strings.Lines(strings.TrimRight(m.Text, "\r\n")) {
		fmt.Fprintln(w, "    "+terminal.Printable(strings.TrimRight(line, "\r\n")))
	}
	fmt.Fprintln(w)
}
