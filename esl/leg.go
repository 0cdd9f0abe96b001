package esl

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Extension is one of the PBX's own users. The zero value is nobody.
type Extension struct{ User, Domain string }

// IsZero reports whether this is nobody.
func (e Extension) IsZero() bool { return e == Extension{} }

func (e Extension) String() string {
	if e.IsZero() {
		return ""
	}
	return e.User + "@" + e.Domain
}

// MarshalText writes USER@DOMAIN.
func (e Extension) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads USER@DOMAIN.
func (e *Extension) UnmarshalText(text []byte) error {
	user, domain, _ := strings.Cut(string(text), "@")
	if *e = NewExtension(user, domain); e.IsZero() && len(text) > 0 {
		return fmt.Errorf("%q is not USER@DOMAIN", text)
	}
	return nil
}

var userPattern = regexp.MustCompile(`^[\w.+*-]+$`)

// NewExtension is nobody unless both parts are safe in a dial string.
func NewExtension(user, domain string) Extension {
	if !userPattern.MatchString(user) || !domainPattern.MatchString(domain) {
		return Extension{}
	}
	return Extension{user, domain}
}

// Party is the person at the far end of a leg, as a display should show them.
type Party struct {
	Name     string `json:"name"`
	Number   string `json:"number"`
	Withheld bool   `json:"withheld"`
}

// Leg is one channel of FreeSWITCH.
type Leg struct {
	UUID      string
	CallID    string
	Domain    string
	Context   string    // of the dialplan, where its transfers are routed
	User      Extension // nobody for an outside party
	Party     Party
	Dialled   bool // its own phone placed the call
	Created   time.Time
	Answered  bool
	Ended     bool
	HeldSince time.Time // zero unless this leg's phone holds the call
	Connected bool      // it has been bridged at some time
	Previous  *Leg      // its partner before the current one, or before it was left alone

	partner  string
	loopback string            // the other half of a loopback pair
	vars     map[string]string // pbxmate's own
	scoped   map[string]string // pbxmate's own, of the running application
	sequence uint64            // of the event that these facts come from
}

// Var is one of pbxmate's channel variables as of the last event, which may be older than the last SetVar.
func (l *Leg) Var(name string) string { return l.vars[name] }

// Scoped is one of pbxmate's variables that lasts only as long as the application it was given to.
func (l *Leg) Scoped(name string) string { return l.scoped[name] }

// Holding reports whether this leg's phone has put the call on hold.
func (l *Leg) Holding() bool { return !l.HeldSince.IsZero() }

func (l *Leg) update(e Event) {
	l.CallID, l.Created = e.Var("sip_call_id"), e.Time("Caller-Channel-Created-Time")
	l.Answered, l.Connected = e["Answer-State"] == "answered", e.Var("bridge_uuid")+e.Var("signal_bridge_to") != ""
	l.Dialled, l.loopback = e["Call-Direction"] == "inbound", e.Var("other_loopback_leg_uuid")
	if context := cmp.Or(e.Var("force_transfer_context"), e["Caller-Context"]); wordPattern.MatchString(context) {
		l.Context = context
	}
	l.HeldSince = time.Time{}
	if e["Channel-Call-State"] == "HELD" {
		l.HeldSince = cmp.Or(e.Time("Caller-Channel-Last-Hold"), e.Time("Event-Date-Timestamp"))
	}
	l.User = userOf(e)
	l.Party = partyOf(e, l.User)
	if domain := cmp.Or(l.User.Domain, e.Var("domain_name"), e.Var("pbxmate_domain")); domainPattern.MatchString(domain) {
		l.Domain = domain
	}
	l.vars, l.scoped = ownVariables(e, "variable_"), ownVariables(e, "scope_variable_")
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

// userOf trusts only what FreeSWITCH itself established, never a header that a
// caller wrote. dialplan.CallingUser and dialplan.CalledUser apply the same rules.
func userOf(e Event) Extension {
	switch {
	case !strings.HasPrefix(e["Channel-Name"], "sofia/"):
		return Extension{}
	case e["Call-Direction"] == "inbound":
		if e.Var("sip_auth_username") == "" && e.Var("sip_acl_token") == "" {
			return Extension{}
		}
		return NewExtension(e.Var("user_name"), e.Var("domain_name"))
	case e.Var("sip_gateway_name") != "":
		return Extension{}
	}
	user, domain, _ := strings.Cut(e.Var("presence_id"), "@")
	return cmp.Or(NewExtension(e.Var("dialed_user"), e.Var("dialed_domain")), NewExtension(user, domain))
}

var notInNumber = regexp.MustCompile(`[^\w.+*#-]`)

var (
	privacyHeader = regexp.MustCompile(`(?i)\b(id|user|header)\b`)
	privacyParam  = regexp.MustCompile(`(?i);\s*privacy="?(full|name|uri|yes)`)
)

// withheld reads the headers too, because recovery loses the caller profile's flags.
func withheld(e Event) bool {
	return e["Caller-Privacy-Hide-Number"] == "true" || e["Caller-Privacy-Hide-Name"] == "true" ||
		strings.EqualFold(e.Var("sip_from_user"), "anonymous") ||
		privacyHeader.MatchString(e.Var("sip_Privacy")) || privacyParam.MatchString(e.Var("sip_Remote-Party-ID"))
}

// partyOf avoids the caller profile's current fields, which FreeSWITCH swaps on each transfer.
func partyOf(e Event, user Extension) Party {
	var name, number string
	switch {
	case e["Call-Direction"] == "inbound":
		name = cmp.Or(e.Var("effective_caller_id_name"), e["Caller-Orig-Caller-ID-Name"], e["Caller-Caller-ID-Name"])
		number = cmp.Or(e.Var("effective_caller_id_number"), e["Caller-Orig-Caller-ID-Number"], e["Caller-Caller-ID-Number"])
		if withheld(e) {
			return Party{"Anonymous", "anonymous", true}
		}
	case !user.IsZero():
		name, number = e.Var("effective_caller_id_name"), user.User
	default:
		// The channel is named after the address that was dialled.
		address, _, _ := strings.Cut(e["Channel-Name"], "@")
		number = address[strings.LastIndexAny(address, "/:")+1:]
	}
	number = cmp.Or(DisplayText(notInNumber.ReplaceAllString(number, "")), "unknown")
	return Party{Name: cmp.Or(DisplayText(name), number), Number: number}
}
