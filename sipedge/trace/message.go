package trace

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"pbxmate/internal/terminal"
)

// Direction tells whether the edge sent a message or received it.
type Direction string

// The directions.
const (
	Sent     Direction = "sent"
	Received Direction = "received"
)

// Message is one recorded message, with its secrets hidden.
type Message struct {
	Time      time.Time      `json:"time"`
	Direction Direction      `json:"direction"`
	Transport string         `json:"transport"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	CallID    string         `json:"call_id"`
	Summary   string         `json:"summary"`
	CSeq      string         `json:"cseq"`
	Text      string         `json:"text"`
	Raw       []byte         `json:"raw,omitempty"` // Text again, when it is not UTF-8 and JSON would change it
}

// ends gives the sender and the receiver, in one address family.
func ends(local, remote netip.AddrPort, sent bool) (from, to netip.AddrPort) {
	if local.Addr().Is4() != remote.Addr().Is4() {
		local = netip.AddrPortFrom(netip.AddrFrom16(local.Addr().As16()), local.Port())
		remote = netip.AddrPortFrom(netip.AddrFrom16(remote.Addr().As16()), remote.Port())
	}
	if sent {
		return local, remote
	}
	return remote, local
}

// WriteText prints the message on one line, and whole below it if full is set.
func (m Message) WriteText(w io.Writer, full bool) {
	way := "to  "
	if m.Direction == Received {
		way = "from"
	}
	fmt.Fprintf(w, "%s %s %-26s %-36s CSeq %-14s %s\n",
		m.Time.Format("15:04:05.000"), way, m.Transport+":"+m.Remote.String(),
		terminal.Printable(m.Summary), terminal.Printable(m.CSeq), terminal.Printable(m.CallID))
	if !full {
		return
	}
	for line := range strings.Lines(strings.TrimRight(m.Text, "\r\n")) {
		fmt.Fprintln(w, "    "+terminal.Printable(strings.TrimRight(line, "\r\n")))
	}
	fmt.Fprintln(w)
}
