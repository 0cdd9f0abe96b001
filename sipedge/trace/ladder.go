package trace

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"pbxmate/internal/terminal"
)

// Ladder is the messages of one call, in order.
type Ladder []Message

const columnWidth = 46

// WriteText draws the caller's side on the left of the edge, and every other peer on the right.
func (l Ladder) WriteText(w io.Writer) {
	if len(l) == 0 {
		return
	}
	fmt.Fprintf(w, "%9s %-*s%-*s%s\n", "", columnWidth-2, "caller", columnWidth-1, "pbxmate", "callee")
	blank := strings.Repeat(" ", columnWidth)
	var callee string
	for _, m := range l {
		left, right, note := blank, blank, ""
		if m.Remote == l[0].Remote && m.Transport == l[0].Transport {
			left = arrow(m, m.Direction == Received)
		} else {
			right = arrow(m, m.Direction == Sent)
			if peer := m.Transport + ":" + m.Remote.String(); peer != callee {
				callee, note = peer, " "+peer
			}
		}
		fmt.Fprintf(w, "%8.3fs |%s|%s|%s\n", m.Time.Sub(l[0].Time).Seconds(), left, right, note)
	}
}

func arrow(m Message, rightward bool) string {
	number, _, _ := strings.Cut(m.CSeq, " ")
	cseq := " (CSeq " + terminal.Printable(number) + ") "

	summary := []rune(terminal.Printable(m.Summary))
	room := max(0, columnWidth-3-len(cseq))
	label := " " + string(summary[:min(len(summary), room)]) + cseq

	line := strings.Repeat("-", max(0, columnWidth-2-utf8.RuneCountInString(label)))
	if rightward {
		return "-" + label + line + ">"
	}
	return "<" + line + label + "-"
}
