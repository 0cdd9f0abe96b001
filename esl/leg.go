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
	PhoneOf   Extension // User, in whichever domain the leg is
	Party     Party
	Dialled   bool // its own phone placed the call
	Created   time.Time
	Answered  bool
	Ended     bool
	HeldSince time.Time // zero unless this leg's phone holds the call
	Connected bool      // it has been bridged at some time
	Previous  *Leg      // its partner before the current one, or before it was left alone

	Origin      string // the UUID of the leg that it was dialled for, if any
	Destination string // the number that the dialplan routes it by
	AnsweredAt  time.Time

	Device     string // the address that its phone signals from
	ListensTo  string // the UUID of the leg that it eavesdrops on
	Conference string // the name of the last one that it entered
	FusionPBX  bool   // FusionPBX's directory or dialplan has dealt with it

	lookedUp  bool // the registrations need not be searched for its contact again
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

// IsLoopback reports whether the leg is half of a loopback pair, and so reaches no phone.
func (l *Leg) IsLoopback() bool { return l.loopback != "" }

func (l *Leg) update(e Event) {
	l.CallID = e.Var("sip_call_id")
	l.Created = e.Time("Caller-Channel-Created-Time")
	l.Dialled = e["Call-Direction"] == "inbound"
	l.Answered = e["Answer-State"] == "answered"
	l.Connected = e.Var("bridge_uuid") != "" || e.Var("signal_bridge_to") != ""
	l.loopback = e.Var("other_loopback_leg_uuid")

	l.Origin = l.originOf(e)
	l.Destination = e["Caller-Destination-Number"]
	l.AnsweredAt = e.Time("Caller-Channel-Answered-Time")

	l.HeldSince = time.Time{}
	if e["Channel-Call-State"] == "HELD" {
		l.HeldSince = cmp.Or(e.Time("Caller-Channel-Last-Hold"), e.Time("Event-Date-Timestamp"))
	}

	l.identify(e)
	l.Party = partyOf(e, l.PhoneOf)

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

	l.Device = e.Var("sip_network_ip") + ":" + e.Var("sip_network_port")
	l.ListensTo = listensTo(e)
	l.Conference = e.Var("conference_name")
	l.FusionPBX = e.Var("domain_uuid") != ""
}

// originOf knows that a queue and an enterprise ring group dial without naming the caller as the originator.
func (l *Leg) originOf(e Event) string {
	if l.Dialled {
		return l.loopback
	}
	return cmp.Or(e.Var("originating_leg_uuid"), e.Var("cc_member_session_uuid"), e.Var("ent_originate_aleg_uuid"))
}

// ListensVar keeps Leg.ListensTo, since any application that runs beside the eavesdropping takes its place in the variables.
const ListensVar = "pbxmate_listens"

func listensTo(e Event) string {
	switch {
	case e.Name() == "CHANNEL_EXECUTE_COMPLETE" && eavesdrops(e["Application"]):
		return ""
	case eavesdrops(e.Var("current_application")):
		return e.Var("current_application_data")
	}
	return e.Var(ListensVar)
}

func eavesdrops(application string) bool {
	return application == "eavesdrop" || application == "three_way"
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
