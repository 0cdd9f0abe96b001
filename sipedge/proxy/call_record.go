package proxy

import (
	"iter"
	"slices"
	"time"
)

// Direction is which way a call goes.
type Direction string

// The directions.
const (
	Outbound Direction = "outbound"
	Inbound  Direction = "inbound"
)

func direction(outbound bool) Direction {
	if outbound {
		return Outbound
	}
	return Inbound
}

// State is how far a call has come.
type State string

// The states.
const (
	Calling  State = "calling"
	Ringing  State = "ringing"
	Answered State = "answered"
	Ended    State = "ended"
)

// Cause is why a call, or one attempt at it, ended.
type Cause string

// The causes.
const (
	CallerHungUp Cause = "caller_hung_up"
	CalleeHungUp Cause = "callee_hung_up"
	Cancelled    Cause = "cancelled"
	Rejected     Cause = "rejected"
	NoAnswer     Cause = "no_answer"
	NoResponse   Cause = "no_response"
	Unreachable  Cause = "unreachable"
	AuthFailed   Cause = "auth_failed"
	NoRoute      Cause = "no_route"
	Limited      Cause = "limited"
	Drained      Cause = "drained"
	NoACK        Cause = "no_ack"
	DialogLost   Cause = "dialog_lost"
	Expired      Cause = "expired"
	RuleRefused  Cause = "rule_refused"
	RuleDropped  Cause = "rule_dropped"
	Moved        Cause = "moved"
)

// Call describes a call. From and To are the numbers as the caller sent them.
type Call struct {
	CallID    string    `json:"call_id"`
	Direction Direction `json:"direction"`
	State     State     `json:"state"`
	From      string    `json:"from"`
	FromName  string    `json:"from_name,omitempty"`
	To        string    `json:"to"`
	Trunk     string    `json:"trunk"`
	PBX       string    `json:"pbx"`
	Started   time.Time `json:"started"`
	Ringing   time.Time `json:"ringing,omitzero"`
	Answered  time.Time `json:"answered,omitzero"`
	Ended     time.Time `json:"ended,omitzero"`
	Status    int       `json:"status,omitempty"` // the final response to the caller
	Cause     Cause     `json:"cause,omitempty"`
	Detail    string    `json:"detail,omitempty"`
	Attempts  []Attempt `json:"attempts,omitempty"`
	Restored  bool      `json:"restored,omitempty"` // it began in another process
}

// Attempt is one try at a gateway or a PBX.
type Attempt struct {
	Trunk   string    `json:"trunk"`
	Address string    `json:"address"`
	Ended   time.Time `json:"ended"`
	Status  int       `json:"status"`
	Cause   Cause     `json:"cause,omitempty"`
	Detail  string    `json:"detail,omitempty"`
}

// Active counts the calls in progress.
func (p *Proxy) Active() int { return int(p.active.Load()) }

// Calls lists the newest calls in progress, newest first.
func (p *Proxy) Calls(limit int) []Call {
	calls, _ := p.Find(limit, func(*Call) bool { return true })
	return calls
}

// Find is Calls for those that match, and counts them all. matches runs on the loops, one at a time.
func (p *Proxy) Find(limit int, matches func(*Call) bool) (calls []Call, total int) {
	calls = []Call{}
	var oldest time.Time // of a full list
	trim := func() {
		slices.SortFunc(calls, func(a, b Call) int { return b.Started.Compare(a.Started) })
		if len(calls) > limit {
			calls, oldest = calls[:limit], calls[limit].Started
		}
	}
	p.eachCall(func(c *call) {
		if !c.counted || !matches(&c.Call) {
			return
		}
		if total++; !c.Started.Before(oldest) {
			if calls = append(calls, c.Call); len(calls)/2 > limit {
				trim()
			}
		}
	})
	trim()
	return calls, total
}

// Dialogs counts the dialogs in memory.
func (p *Proxy) Dialogs() (count int) {
	p.eachCall(func(c *call) { count += max(1, len(c.dialogs)) })
	return count
}

// HandOver forgets the answered calls, because another node now carries them.
func (p *Proxy) HandOver() {
	p.eachCall(func(c *call) {
		if c.State == Answered {
			c.end(Moved, "")
		}
	})
}

// eachCall gives each loop back after a slice of its calls, so that a listing delays no message for long.
func (p *Proxy) eachCall(visit func(*call)) {
	const slice = 1024
	for loop, s := range p.shards {
		next, stop := iter.Pull(func(pause func(struct{}) bool) {
			seen := 0
			for _, c := range s.calls {
				for ; c != nil; c = c.next {
					visit(c)
				}
				if seen++; seen%slice == 0 && !pause(struct{}{}) {
					return
				}
			}
		})
		for more := true; more; {
			loop.Wait(func() { _, more = next() })
		}
		stop()
	}
}
