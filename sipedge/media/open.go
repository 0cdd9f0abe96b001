package media

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"pbxmate/sipedge/media/ng"
	"pbxmate/sipedge/sip/sdp"
	"pbxmate/sipedge/trunk"
)

const (
	failoverTimeout = time.Second     // for a new call, when another relay could take it
	lastTimeout     = 3 * time.Second // when none could, and within a call
)

// Why a description could not be relayed. Other errors are about the relay.
var (
	ErrPlainRTP = errors.New("the carrier's SDP has no SRTP, which the trunk requires")
	ErrBadSDP   = errors.New("rtpengine cannot read the SDP")
)

// Plan is what a new session is for.
type Plan struct {
	Trunk     *trunk.Trunk
	Set       int
	Emergency bool
}

func (p Plan) policy() policy {
	switch {
	case p.Trunk.Mode == trunk.SRTP:
		return mustSecure
	case p.Emergency || p.Trunk.Fallback == trunk.GoDirect:
		return mayDirect
	default:
		return mustRelay
	}
}

// Opened is the result of Open. With neither a session nor an error, the call goes on with direct media.
type Opened struct {
	Session *Session
	Report  *Report
	Err     error
}

// opening is the search for a relay that takes a new session.
type opening struct {
	call    *Call
	plan    Plan
	invite  Message
	offer   string // empty for a late offer
	tried   []*relay
	failure error
	done    func(Opened)
}

// Open starts a session for an INVITE, and edits its offer. It holds up no other branch.
func (c *Call) Open(invite Message, plan Plan, done func(Opened)) {
	o := &opening{call: c, plan: plan, invite: invite, done: done}

	var err error
	o.offer, err = admit(sdp.Of(invite.Message), invite.From, plan.policy())
	if err != nil {
		done(Opened{Err: err})
		return
	}
	o.tryNextRelay()
}

func (o *opening) tryNextRelay() {
	c := o.call
	r := c.pool.choose(o.plan.Set, o.tried)
	if r == nil || c.ended || errors.Is(o.failure, ErrBadSDP) {
		o.giveUp()
		return
	}
	o.tried = append(o.tried, r)

	wait := ng.Wait{Timeout: lastTimeout, UntilRefused: true}
	if o.plan.policy() == mayDirect || c.pool.choose(o.plan.Set, o.tried) != nil {
		wait.Timeout = failoverTimeout
	}

	s := c.newSession(o.plan.policy(), c.nextNumber, o.plan.Trunk)
	c.nextNumber++

	// Without an offer there is nothing to send yet, and no second choice later.
	var command *ng.Command
	if o.offer == "" {
		command = ng.NewCommand("ping", 0)
	} else {
		command = s.command(offer, o.invite.description(o.offer))
	}
	r.send(command, wait, func(reply ng.Value, err error) {
		c.post(func() { o.replied(s, r, reply, err) })
	})
}

func (o *opening) replied(s *Session, r *relay, reply ng.Value, err error) {
	var relayed string
	if o.offer != "" {
		relayed, err = s.readReply(reply, err, o.invite.From)
	}

	s.attach(r)
	if err != nil {
		r.failures.Add(1)
		o.failure = fmt.Errorf("rtpengine %s: %w", r.name, err)
	}
	if err != nil || s.state != open { // the call may have ended meanwhile
		if s.state != closing {
			s.release(Over, nil)
		}
		o.tryNextRelay()
		return
	}

	r.opened.Add(1)
	if o.offer != "" {
		sdp.Replace(o.invite.Message, relayed)
		s.noteOffer(o.invite.description(strings.Clone(o.offer)), relayed)
	}
	o.done(Opened{Session: s, Report: s.Report()})
}

func (o *opening) giveUp() {
	err := o.failure
	if err == nil {
		err = o.call.pool.whyNone(o.plan.Set)
	}

	if o.plan.policy() != mayDirect || o.call.ended {
		o.done(Opened{Err: err})
		return
	}

	o.call.pool.direct.Add(1)
	o.call.pool.log.Warn("a call goes on without a media relay", "call_id", o.call.callID, "reason", err)
	o.done(Opened{Report: &Report{Fallback: err.Error()}})
}

func (p *Pool) whyNone(set int) error {
	for _, m := range p.table.Load().members {
		if (m.Set == set || m.Set == 0) && !m.Disabled {
			return fmt.Errorf("no rtpengine answers; %s: %s", m.relay.name, m.relay.status().Reason)
		}
	}
	return fmt.Errorf("set %d has no rtpengine that is enabled", set)
}
