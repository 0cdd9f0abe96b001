package phone

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// These handle the messages that reach a call. They run with the phone's lock held.

func (p *Phone) ring(invite *Message, from netip.AddrPort) {
	sound, err := p.newAudio()
	if err != nil {
		p.respond(invite, from, statusServerInternalError, rand.Text(), "")
		return
	}

	c := &Session{audio: sound, Invite: invite, Began: time.Now(), display: partyOf(invite.Header("From"))}
	c.dialog = dialog{
		phone:  p,
		id:     invite.Header("Call-ID"),
		local:  invite.Header("To") + ";tag=" + rand.Text(),
		remote: invite.Header("From"),
		target: uriOf(invite.Header("Contact")),
		routes: routesOf(invite),
		peer:   from,
	}

	c.farSequence = sequenceOf(invite)
	c.show(invite)
	p.calls[c.id] = c
	p.respond(invite, from, statusRinging, tagOf(c.local), "")
	p.incoming <- c
}

func routesOf(m *Message) (routes []string) {
	for _, value := range m.header.Values("Record-Route") {
		routes = append(routes, strings.Split(value, ",")...)
	}
	return routes
}

// show updates the display. As on a real phone, a private identity shows as anonymous.
func (c *Session) show(m *Message) {
	c.received += fmt.Sprintln(m.header, m.Body)
	identity := cmp.Or(m.Header("P-Asserted-Identity"), m.Header("Remote-Party-ID"))
	if strings.Contains(m.Header("Privacy"), "id") || strings.Contains(identity, "privacy=full") {
		c.display = Party{"Anonymous", "anonymous"}
	} else if identity != "" {
		c.display = partyOf(identity)
	}
}

func (c *Session) accept(request *Message, from netip.AddrPort) {
	c.connect(request.Body)
	data := c.phone.respond(request, from, statusOK, tagOf(c.local), c.description())
	sequence, _, _ := strings.Cut(request.Header("CSeq"), " ")
	go func() {
		for range 20 {
			time.Sleep(retransmitEvery)
			if locked(c.phone, func() bool { return c.ended || c.acked == sequence }) {
				return
			}
			c.phone.send(data, from)
		}
	}()
}

func (c *Session) onAck(ack *Message) {
	c.acked, _, _ = strings.Cut(ack.Header("CSeq"), " ")
	c.connect(ack.Body)
}

func (c *Session) onRequest(m *Message, from netip.AddrPort) {
	if m.Method == "UPDATE" && time.Now().Before(c.deafUntil) {
		return
	}

	if status := c.refusal(m); status != 0 {
		c.phone.respond(m, from, status, tagOf(c.local), "")
		return
	}

	c.farSequence = max(c.farSequence, sequenceOf(m))
	c.show(m)
	if m.Method == "INVITE" && !c.ended {
		c.reinvites++
		c.accept(m, from)
		return
	}
	status := statusOK
	if c.ended && m.Method != "NOTIFY" && m.Method != "BYE" {
		status = statusCallDoesNotExist
	}
	c.phone.respond(m, from, status, tagOf(c.local), "")
	if m.Method == "CANCEL" && !c.established {
		c.phone.respond(c.Invite, from, statusRequestTerminated, tagOf(c.local), "")
		c.end()
	} else if m.Method == "BYE" {
		c.end()
	}
}

// refusal is the status for a request that is not of this dialog, or is out of order (RFC 3261 section 12.2.2).
func (c *Session) refusal(m *Message) int {
	switch {
	case m.Method == "CANCEL" && c.Invite != nil && branchOf(m) != branchOf(c.Invite): // section 9.2
		return statusCallDoesNotExist
	case m.Method == "CANCEL" || !c.established:
		return 0
	case tagOf(m.Header("From")) != tagOf(c.remote) || tagOf(m.Header("To")) != tagOf(c.local):
		return statusCallDoesNotExist
	case sequenceOf(m) < c.farSequence:
		return statusServerInternalError
	}
	return 0
}

func sequenceOf(m *Message) int {
	number, _, _ := strings.Cut(m.Header("CSeq"), " ")
	sequence, _ := strconv.Atoi(number)
	return sequence
}

// branchOf is that of the top Via, without its magic cookie.
func branchOf(m *Message) string {
	_, branch, _ := strings.Cut(m.Header("Via"), "branch=z9hG4bK")
	branch, _, _ = strings.Cut(branch, ";")
	return branch
}

func (c *Session) onResponse(m *Message) {
	_, method, _ := strings.Cut(m.Header("CSeq"), " ")
	sequence := sequenceOf(m)
	if method != "INVITE" || m.Status == statusTrying {
		return
	}
	if isFailure(m.Status) {
		refused := c.dialog
		refused.remote = m.Header("To")
		c.phone.send(refused.format("ACK", sequence, branchOf(m), ""), c.peer)
		return
	}
	c.show(m)
	c.connect(m.Body)
	if !isFinal(m.Status) {
		c.ringing, c.earlyTag = true, tagOf(m.Header("To"))
		return
	}
	if !c.established {
		// A 2xx confirms the dialog (RFC 3261 section 12.1.2).
		c.established = true
		c.remote = m.Header("To")
		c.target = uriOf(m.Header("Contact"))
		c.routes = routesOf(m)
		slices.Reverse(c.routes)
		c.answeredAt = time.Now()
	}
	c.phone.send(c.format("ACK", sequence, rand.Text(), ""), c.peer)
}

func (c *Session) end() {
	c.ended = true
	_ = c.rtp.Close()
}
