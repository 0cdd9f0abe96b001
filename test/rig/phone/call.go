package phone

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
)

// Call is one call, made or taken. It accepts every re-INVITE and UPDATE.
type Call struct {
	dialog
	*audio
	Invite *Message  // of a call that was taken
	Began  time.Time // when it was dialled, or began to ring

	status      int // the final response to a call that was made
	answeredAt  time.Time
	ringing     bool
	earlyTag    string
	established bool
	acked       string // the CSeq of the last ACK
	ended       bool
	reinvites   int
	display     Party
	received    string
}

// Dial starts a call and returns at once. Headers are whole lines, such as "Privacy: id".
func (p *Phone) Dial(t testing.TB, number string, headers ...string) *Call {
	t.Helper()
	sound, err := p.newAudio()
	rig.Must(t, err)
	c := &Call{dialog: p.newDialog(number), audio: sound, display: Party{Number: number}, Began: time.Now()}
	p.mu.Lock()
	p.calls[c.id] = c
	p.mu.Unlock()
	go func() {
		response, err := c.request("INVITE", c.description(), headers...)
		p.mu.Lock()
		defer p.mu.Unlock()
		if c.status = 408; err == nil {
			c.status = response.Status
		}
		if c.status >= 300 {
			c.end()
		}
	}()
	return c
}

// Call dials and waits for the answer.
func (p *Phone) Call(t testing.TB, number string, headers ...string) *Call {
	t.Helper()
	c := p.Dial(t, number, headers...)
	c.WaitAnswered(t)
	return c
}

// Status waits for the final response to a call that was made.
func (c *Call) Status(t testing.TB) int {
	t.Helper()
	c.wait(t, "gets a final response", func() bool { return c.status != 0 })
	return c.status
}

// WaitAnswered waits until the other side has answered.
func (c *Call) WaitAnswered(t testing.TB) {
	t.Helper()
	if status := c.Status(t); status != 200 {
		t.Fatalf("the call of %s was answered with %d", c.phone.User, status)
	}
}

// WaitRinging waits for 180 or 183.
func (c *Call) WaitRinging(t testing.TB) {
	t.Helper()
	c.wait(t, "hears ringing", func() bool { return c.ringing })
}

// WaitEnded waits until the call is over.
func (c *Call) WaitEnded(t testing.TB) {
	t.Helper()
	c.wait(t, "sees the call end", func() bool { return c.ended })
}

// Ended reports whether the call is over.
func (c *Call) Ended() bool { return locked(c.phone, func() bool { return c.ended }) }

// Reinvites counts the re-INVITEs that the other side has sent.
func (c *Call) Reinvites() int { return locked(c.phone, func() int { return c.reinvites }) }

// Display is who the phone shows as the other party.
func (c *Call) Display() Party { return locked(c.phone, func() Party { return c.display }) }

// Received is the text of each message that could have changed the display.
func (c *Call) Received() string { return locked(c.phone, func() string { return c.received }) }

// SetUpTime is how long a call that was made took to be answered.
func (c *Call) SetUpTime() time.Duration {
	return locked(c.phone, func() time.Duration { return c.answeredAt.Sub(c.Began) })
}

// ID is the Call-ID.
func (c *Call) ID() string { return c.id }

// Answer answers a ringing call and waits for the ACK.
func (c *Call) Answer(t testing.TB) {
	t.Helper()
	c.phone.mu.Lock()
	c.established = true
	c.accept(c.Invite, c.peer)
	c.phone.mu.Unlock()
	c.wait(t, "gets the ACK", func() bool { return c.acked != "" })
}

// Reject refuses a ringing call.
func (c *Call) Reject(status int) {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.phone.respond(c.Invite, c.peer, status, tagOf(c.local), "")
	c.end()
}

// Cancel gives up a call that is still ringing at the other end.
func (c *Call) Cancel(t testing.TB) {
	t.Helper()
	c.phone.send(locked(c.phone, func() []byte { return c.format("CANCEL", c.sequence, c.branch, "") }), c.peer)
	c.WaitEnded(t)
}

// Hangup sends BYE, which must be accepted.
func (c *Call) Hangup(t testing.TB) {
	t.Helper()
	c.mustRequest(t, "BYE", "")
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.end()
}

// Hold puts the other side on hold.
func (c *Call) Hold(t testing.TB) {
	t.Helper()
	c.holding.Store(true)
	c.mustRequest(t, "INVITE", c.description())
}

// Resume takes the call off hold.
func (c *Call) Resume(t testing.TB) {
	t.Helper()
	c.holding.Store(false)
	c.mustRequest(t, "INVITE", c.description())
}

// Transfer sends the other side to a number, blind.
func (c *Call) Transfer(t testing.TB, number string) {
	t.Helper()
	c.refer(t, fmt.Sprintf("sip:%s@%s", number, c.phone.Domain))
}

// TransferTo joins the other side with that of a second call, which may still be ringing.
func (c *Call) TransferTo(t testing.TB, second *Call) {
	t.Helper()
	c.refer(t, locked(c.phone, func() string {
		to := cmp.Or(tagOf(second.remote), second.earlyTag)
		return uriOf(second.remote) + "?Replaces=" + url.QueryEscape(fmt.Sprintf("%s;to-tag=%s;from-tag=%s", second.id, to, tagOf(second.local)))
	}))
}

func (c *Call) refer(t testing.TB, target string) {
	t.Helper()
	c.mustRequest(t, "REFER", "", "Refer-To: <"+target+">", fmt.Sprintf("Referred-By: <sip:%s@%s>", c.phone.User, c.phone.Domain))
}

func (c *Call) wait(t testing.TB, what string, holds func() bool) {
	t.Helper()
	rig.Eventually(t, c.phone.User+" "+what, func() bool { return locked(c.phone, holds) })
}

// What follows runs with the phone's lock held.

func (p *Phone) ring(invite *Message, from netip.AddrPort) {
	sound, err := p.newAudio()
	if err != nil {
		p.respond(invite, from, 500, rand.Text(), "")
		return
	}
	c := &Call{audio: sound, Invite: invite, Began: time.Now(), display: partyOf(invite.Header("From")), dialog: dialog{
		phone: p, id: invite.Header("Call-ID"), local: invite.Header("To") + ";tag=" + rand.Text(), remote: invite.Header("From"),
		target: uriOf(invite.Header("Contact")), routes: routesOf(invite), peer: from,
	}}
	c.show(invite)
	p.calls[c.id] = c
	p.respond(invite, from, 180, tagOf(c.local), "")
	p.incoming <- c
}

func routesOf(m *Message) (routes []string) {
	for _, value := range m.header.Values("Record-Route") {
		routes = append(routes, strings.Split(value, ",")...)
	}
	return routes
}

// show updates the display. As on a real phone, a private identity shows as anonymous.
func (c *Call) show(m *Message) {
	c.received += fmt.Sprintln(m.header, m.Body)
	identity := cmp.Or(m.Header("P-Asserted-Identity"), m.Header("Remote-Party-ID"))
	if strings.Contains(m.Header("Privacy"), "id") || strings.Contains(identity, "privacy=full") {
		c.display = Party{"Anonymous", "anonymous"}
	} else if identity != "" {
		c.display = partyOf(identity)
	}
}

func (c *Call) accept(request *Message, from netip.AddrPort) {
	c.connect(request.Body)
	data := c.phone.respond(request, from, 200, tagOf(c.local), c.description())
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

func (c *Call) onAck(ack *Message) {
	c.acked, _, _ = strings.Cut(ack.Header("CSeq"), " ")
	c.connect(ack.Body)
}

func (c *Call) onRequest(m *Message, from netip.AddrPort) {
	c.show(m)
	if m.Method == "INVITE" && !c.ended {
		c.reinvites++
		c.accept(m, from)
		return
	}
	status := 200
	if c.ended && m.Method != "NOTIFY" && m.Method != "BYE" {
		status = 481
	}
	c.phone.respond(m, from, status, tagOf(c.local), "")
	if m.Method == "CANCEL" && !c.established {
		c.phone.respond(c.Invite, from, 487, tagOf(c.local), "")
		c.end()
	} else if m.Method == "BYE" {
		c.end()
	}
}

func (c *Call) onResponse(m *Message) {
	number, method, _ := strings.Cut(m.Header("CSeq"), " ")
	sequence, _ := strconv.Atoi(number)
	if method != "INVITE" || m.Status == 100 {
		return
	}
	if m.Status >= 300 {
		refused := c.dialog
		refused.remote = m.Header("To")
		_, branch, _ := strings.Cut(m.Header("Via"), "branch=z9hG4bK")
		branch, _, _ = strings.Cut(branch, ";")
		c.phone.send(refused.format("ACK", sequence, branch, ""), c.peer)
		return
	}
	c.show(m)
	c.connect(m.Body)
	if m.Status < 200 {
		c.ringing, c.earlyTag = true, tagOf(m.Header("To"))
		return
	}
	if !c.established {
		c.established, c.remote, c.target, c.routes = true, m.Header("To"), uriOf(m.Header("Contact")), routesOf(m)
		slices.Reverse(c.routes)
		c.answeredAt = time.Now()
	}
	c.phone.send(c.format("ACK", sequence, rand.Text(), ""), c.peer)
}

func (c *Call) end() {
	c.ended = true
	_ = c.rtp.Close()
}
