package media

import (
	"slices"
	"strconv"

	"pbxmate/sipedge/media/ng"
	"pbxmate/sipedge/trunk"
)

// Party is one side of a session.
type Party uint8

// The parties.
const (
	PBX Party = iota
	Carrier
)

func (p Party) other() Party { return 1 - p }

// maxWaiting is how many steps of a call may wait before it counts as congested.
const maxWaiting = 64

// Call is one call's sessions: one for each branch, so that a failed attempt leaves nothing in the next.
//
// The proxy handles each message at once, and only its sending is a step of the call. Steps run in
// order, and one that asks a relay holds up those behind it. All methods, and all functions that
// they are given, run on the call's loop.
type Call struct {
	pool   *Pool
	post   func(func())
	callID string
	id     uint64

	sessions   []*Session
	nextNumber uint64
	ended      bool
	doubted    bool

	steps   []func()
	waiting int // for replies
}

// NewCall starts a call whose loop runs what is given to post. With reused, another call
// has or lately had this Call-ID, so that its sessions are not named by the Call-ID alone.
func (p *Pool) NewCall(callID string, id uint64, reused bool, post func(func())) *Call {
	c := &Call{pool: p, post: post, callID: callID, id: id}
	if reused {
		c.nextNumber = 1
	}
	return c
}

// Then runs step once every earlier one has finished.
func (c *Call) Then(step func()) {
	if c.waiting > 0 || len(c.steps) > 0 {
		c.steps = append(c.steps, step)
		return
	}
	step()
}

// IsCongested tells the proxy to drop a message that its sender will repeat.
func (c *Call) IsCongested() bool { return len(c.steps) >= maxWaiting }

// ask sends a command as part of a step.
func (c *Call) ask(r *relay, command *ng.Command, wait ng.Wait, done func(ng.Value, error)) {
	c.waiting++
	r.send(command, wait, func(reply ng.Value, err error) {
		c.post(func() {
			c.waiting--
			defer c.resume() // after a panic too
			done(reply, err)
		})
	})
}

func (c *Call) resume() {
	if c.waiting > 0 || len(c.steps) == 0 {
		return
	}

	step := c.steps[0]
	c.steps = slices.Delete(c.steps, 0, 1)
	defer c.resume()
	step()
}

// Session finds a ticket's session, or takes it over from the process that opened it.
// t is the call's trunk, and may be nil.
func (c *Call) Session(ticket Ticket, t *trunk.Trunk) *Session {
	policy, relayID, number := ticket.parse()
	for _, s := range c.sessions {
		if s.number == number {
			return s
		}
	}

	s := c.newSession(policy, number, t)
	s.restored = true
	if c.ended {
		s.state = deleted
	} else if r := c.pool.table.Load().byID[relayID]; r != nil {
		s.attach(r)
	}
	return s
}

func (c *Call) newSession(policy policy, number uint64, t *trunk.Trunk) *Session {
	suffix := strconv.FormatUint(c.id, 36)
	key := sessionKey{callID: c.callID, tags: [2]string{PBX: "pbx-" + suffix, Carrier: "carrier-" + suffix}}
	if number != 0 {
		key.callID += ";" + suffix + "." + strconv.FormatUint(number, 36)
	}

	s := &Session{call: c, key: key, number: number, policy: policy, settings: noSettings}
	if t != nil {
		s.settings = &t.Media
	}
	c.sessions = append(c.sessions, s)
	return s
}

var noSettings = new(trunk.Media)

// Ending is how sure the edge is that a call is over.
type Ending uint8

// The endings.
const (
	Over     Ending = iota // its sessions are deleted
	Doubtful               // they are deleted if they carry no packets
	Moved                  // they are left to whichever process sees the BYE
)

// Doubt makes every ending Doubtful, since another node may carry the call on.
func (c *Call) Doubt() { c.doubted = true }

// End ends every session. done, which may be nil, gets the report of the session that was answered, or nil.
func (c *Call) End(ending Ending, done func(*Report)) {
	c.ended = true
	reported := c.answeredSession()
	for _, s := range c.sessions {
		if s != reported {
			s.end(ending, nil)
		}
	}

	switch {
	case reported != nil:
		reported.end(ending, done)
	case done != nil:
		done(nil)
	}
}

func (c *Call) answeredSession() *Session {
	for _, s := range c.sessions {
		if s.state == open && (s.confirmed || s.restored) {
			return s
		}
	}
	return nil
}
