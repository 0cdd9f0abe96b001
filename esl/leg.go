package esl

import (
	"cmp"
	"strings"
	"time"

	"pbxmate/internal/tenant"
)

// Leg is one channel of FreeSWITCH.
type Leg struct {
	UUID      string
	CallID    string
	Domain    string
	Context   string    // of the dialplan, where its transfers are routed
	User      Extension // nobody for an outside party, and for a user whose call has gone to another domain
	Party     Party
	Dialled   bool // its own phone placed the call
	Created   time.Time
	Answered  bool
	Ended     bool
	HeldSince time.Time // zero unless this leg's phone holds the call
	Connected bool      // it has been bridged at some time
	Previous  *Leg      // its partner before the current one, or before it was left alone

	phoneOf   Extension // User, in whichever domain the leg is
	lookedUp  bool      // the registrations need not be searched for its contact again
	partner   string
	loopback  string            // the other half of a loopback pair
	vars      map[string]string // pbxmate's own
	scoped    map[string]string // pbxmate's own, of the running application
	sequence  uint64            // of the event that these facts come from
	changedBy []*owner          // the features that have set a variable since the last dump
}

// Var is one of pbxmate's channel variables as of the last event, which may be older than the last SetVar.
func (l *Leg) Var(name string) string { return l.vars[name] }

// Scoped is one of pbxmate's variables that lasts only as long as the application it was given to.
func (l *Leg) Scoped(name string) string { return l.scoped[name] }

// Holding reports whether this leg's phone has put the call on hold.
func (l *Leg) Holding() bool { return !l.HeldSince.IsZero() }

func (l *Leg) update(e Event) {
	l.CallID = e.Var("sip_call_id")
	l.Created = e.Time("Caller-Channel-Created-Time")
	l.Dialled = e["Call-Direction"] == "inbound"
	l.Answered = e["Answer-State"] == "answered"
	l.Connected = e.Var("bridge_uuid") != "" || e.Var("signal_bridge_to") != ""
	l.loopback = e.Var("other_loopback_leg_uuid")

	l.HeldSince = time.Time{}
	if e["Channel-Call-State"] == "HELD" {
		l.HeldSince = cmp.Or(e.Time("Caller-Channel-Last-Hold"), e.Time("Event-Date-Timestamp"))
	}

	l.identify(e)
	l.Party = partyOf(e, l.phoneOf)

	// These two go into commands, so a value that is not safe there is ignored.
	context := cmp.Or(e.Var("force_transfer_context"), e["Caller-Context"])
	if wordPattern.MatchString(context) {
		l.Context = context
	}
	domain := cmp.Or(l.User.Domain, e.Var("domain_name"), e.Var("pbxmate_domain"))
	if tenant.IsDomain(domain) {
		l.Domain = domain
	}

	l.vars = ownVariables(e, "variable_")
	l.scoped = ownVariables(e, "scope_variable_")
	if e.Name() == "CHANNEL_EXECUTE_COMPLETE" {
		l.scoped = nil
	}
}

func ownVariables(e Event, prefix string) map[string]string {
	own := map[string]string{}
	for header, value := range e {
		if name, ok := strings.CutPrefix(header, prefix); ok && strings.HasPrefix(name, "pbxmate_") {
			own[name] = value
		}
	}
	return own
}
