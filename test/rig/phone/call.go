package phone

import (
	"cmp"
	"fmt"
	"net/url"
	"testing"
	"time"

	"pbxmate/test/rig"
)

// Session is one call, made or taken. It accepts every re-INVITE and UPDATE that has the right tags and CSeq.
type Session struct {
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
	farSequence int    // the highest CSeq received
	ended       bool
	reinvites   int
	display     Party
	received    string
	deafUntil   time.Time // an UPDATE is lost until then
}

// Dial starts a call and returns at once. Headers are whole lines, such as "Privacy: id".
func (p *Phone) Dial(t testing.TB, number string, headers ...string) *Session {
	t.Helper()
	sound, err := p.newAudio()
	rig.Must(t, err)
	c := &Session{dialog: p.newDialog(number), audio: sound, display: Party{Number: number}, Began: time.Now()}
	p.mu.Lock()
	p.calls[c.id] = c
	p.mu.Unlock()
	go func() {
		response, err := c.request("INVITE", c.description(), headers...)
		p.mu.Lock()
		defer p.mu.Unlock()
		c.status = statusRequestTimeout
		if err == nil {
			c.status = response.Status
		}
		if isFailure(c.status) {
			c.end()
		}
	}()
	return c
}

// Call dials and waits for the answer.
func (p *Phone) Call(t testing.TB, number string, headers ...string) *Session {
	t.Helper()
	c := p.Dial(t, number, headers...)
	c.WaitAnswered(t)
	return c
}

// Status waits for the final response to a call that was made.
func (c *Session) Status(t testing.TB) int {
	t.Helper()
	c.wait(t, "gets a final response", func() bool { return c.status != 0 })
	return c.status
}

// WaitAnswered waits until the other side has answered.
func (c *Session) WaitAnswered(t testing.TB) {
	t.Helper()
	if status := c.Status(t); status != statusOK {
		t.Fatalf("the call of %s was answered with %d", c.phone.User, status)
	}
}

// WaitRinging waits for 180 or 183.
func (c *Session) WaitRinging(t testing.TB) {
	t.Helper()
	c.wait(t, "hears ringing", func() bool { return c.ringing })
}

// WaitEnded waits until the call is over.
func (c *Session) WaitEnded(t testing.TB) {
	t.Helper()
	c.wait(t, "sees the call end", func() bool { return c.ended })
}

// Ended reports whether the call is over.
func (c *Session) Ended() bool { return locked(c.phone, func() bool { return c.ended }) }

// Reinvites counts the re-INVITEs that the other side has sent.
func (c *Session) Reinvites() int { return locked(c.phone, func() int { return c.reinvites }) }

// Display is who the phone shows as the other party.
func (c *Session) Display() Party { return locked(c.phone, func() Party { return c.display }) }

// Received is the text of each message that could have changed the display.
func (c *Session) Received() string { return locked(c.phone, func() string { return c.received }) }

// LoseUpdates drops each UPDATE for this long, as a bad network would. Its sender goes on retransmitting it.
func (c *Session) LoseUpdates(length time.Duration) {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.deafUntil = time.Now().Add(length)
}

// SetUpTime is how long a call that was made took to be answered.
func (c *Session) SetUpTime() time.Duration {
	return locked(c.phone, func() time.Duration { return c.answeredAt.Sub(c.Began) })
}

// ID is the Call-ID.
func (c *Session) ID() string { return c.id }

// Answer answers a ringing call and waits for the ACK.
func (c *Session) Answer(t testing.TB) {
	t.Helper()
	c.phone.mu.Lock()
	c.established = true
	c.accept(c.Invite, c.peer)
	c.phone.mu.Unlock()
	c.wait(t, "gets the ACK", func() bool { return c.acked != "" })
}

// Reject refuses a ringing call.
func (c *Session) Reject(status int) {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.phone.respond(c.Invite, c.peer, status, tagOf(c.local), "")
	c.end()
}

// Cancel gives up a call that is still ringing at the other end.
func (c *Session) Cancel(t testing.TB) {
	t.Helper()
	c.phone.send(locked(c.phone, func() []byte { return c.format("CANCEL", c.sequence, c.branch, "") }), c.peer)
	c.WaitEnded(t)
}

// Hangup sends BYE, which must be accepted.
func (c *Session) Hangup(t testing.TB) {
	t.Helper()
	c.mustRequest(t, "BYE", "")
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.end()
}

// Vanish ends the call without a word that arrives, as when the phone hangs up while its server is away.
func (c *Session) Vanish() {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.end()
}

// Hold puts the other side on hold.
func (c *Session) Hold(t testing.TB) {
	t.Helper()
	c.holding.Store(true)
	c.mustRequest(t, "INVITE", c.description())
}

// Resume takes the call off hold.
func (c *Session) Resume(t testing.TB) {
	t.Helper()
	c.holding.Store(false)
	c.mustRequest(t, "INVITE", c.description())
}

// Transfer sends the other side to a number, blind.
func (c *Session) Transfer(t testing.TB, number string) {
	t.Helper()
	c.refer(t, fmt.Sprintf("sip:%s@%s", number, c.phone.Domain))
}

// TransferTo joins the other side with that of a second call, which may still be ringing.
func (c *Session) TransferTo(t testing.TB, second *Session) {
	t.Helper()
	c.refer(t, locked(c.phone, func() string {
		to := cmp.Or(tagOf(second.remote), second.earlyTag)
		replaces := fmt.Sprintf("%s;to-tag=%s;from-tag=%s", second.id, to, tagOf(second.local)) // RFC 3891
		return uriOf(second.remote) + "?Replaces=" + url.QueryEscape(replaces)
	}))
}

func (c *Session) refer(t testing.TB, target string) {
	t.Helper()
	c.mustRequest(t, "REFER", "", "Refer-To: <"+target+">", fmt.Sprintf("Referred-By: <sip:%s@%s>", c.phone.User, c.phone.Domain))
}

func (c *Session) wait(t testing.TB, what string, holds func() bool) {
	t.Helper()
	rig.Eventually(t, c.phone.User+" "+what, func() bool { return locked(c.phone, holds) })
}
