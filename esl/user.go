package esl

import (
	"cmp"
	"html"
	"regexp"
	"slices"
	"strings"
)

// Who is a user is decided in this file, from what FreeSWITCH itself established and never from a header
// that a caller wrote. The conditions in dialplan/user.go apply the same rules.

// userVar keeps a called leg's user, since a transfer overwrites the variables that it was read from.
const userVar = "pbxmate_user"

// identify settles whose phone a leg reaches, and whether they are a user where the leg now is.
func (l *Leg) identify(e Event) {
	switch {
	case !strings.HasPrefix(e["Channel-Name"], "sofia/"):
	case l.Dialled:
		l.PhoneOf = authenticatedUser(e)
	case l.PhoneOf.IsZero():
		l.PhoneOf = calledUser(e)
	}

	// Until a called leg is transferred, its domain_name may be only the one that the caller exported.
	routed := l.Dialled || wasTransferred(e)
	domain := cmp.Or(e.Var("domain_name"), l.PhoneOf.Domain)

	l.User = l.PhoneOf
	if routed && !strings.EqualFold(domain, l.PhoneOf.Domain) {
		l.User = Extension{}
	}
}

// authenticatedUser reads the domain from variables that no dialplan sets, unlike domain_name.
func authenticatedUser(e Event) Extension {
	_, byAddress, _ := strings.Cut(e.Var("sip_acl_token"), "@")
	domain := cmp.Or(e.Var("requested_domain_name"), byAddress)

	// The directory's spelling is the one that slots and held calls are kept under.
	if current := e.Var("domain_name"); strings.EqualFold(current, domain) {
		domain = current
	}
	return NewExtension(e.Var("user_name"), domain)
}

func calledUser(e Event) Extension {
	if e.Var("sip_gateway_name") != "" {
		return Extension{}
	}

	stored := parseExtension(e.Var(userVar))
	if wasTransferred(e) {
		return stored // the other variables now name whom this leg has dialled
	}
	return cmp.Or(stored, NewExtension(e.Var("dialed_user"), e.Var("dialed_domain")), parseExtension(e.Var("presence_id")))
}

func wasTransferred(e Event) bool { return e.Var("transfer_source") != "" }

// apply updates the view, and names the user of a leg that was dialled by its registered contact alone.
func (s *Switch) apply(e Event) *Leg {
	leg := s.View.apply(e)
	contact := e.Var("sip_destination_url")
	if leg == nil || leg.Ended || leg.Dialled || leg.lookedUp || contact == "" {
		return leg
	}

	leg.lookedUp = true
	if !leg.PhoneOf.IsZero() || e.Var("sip_gateway_name") != "" {
		return leg
	}

	listing, _ := s.API("sofia xmlstatus profile " + Quote(e.Var("sip_profile_name")) + " reg " + Quote(contact))
	leg.PhoneOf = registeredAt(listing, contact, leg.Domain)
	if !leg.PhoneOf.IsZero() {
		leg.update(e)
		s.SetVar(leg, userVar, leg.PhoneOf.String())
	}
	return leg
}

// registrationPattern goes by lines, because FreeSWITCH does not escape a phone's Call-ID, so the listing may be no XML.
var registrationPattern = regexp.MustCompile(`(?m)^ +<user>(.*)</user>\n +<contact>(.*)</contact>$`)

// registeredAt is the user who has registered a contact. With a domain, only its users count. Without
// one, it is nobody when several users have.
func registeredAt(listing, contact, domain string) Extension {
	var users []Extension
	for _, match := range registrationPattern.FindAllStringSubmatch(listing, -1) {
		user := parseExtension(match[1])
		inDomain := domain == "" || strings.EqualFold(user.Domain, domain)
		if inDomain && strings.HasSuffix(html.UnescapeString(match[2]), "<"+contact+">") {
			users = append(users, user)
		}
	}

	users = slices.Compact(users)
	if len(users) == 0 || (domain == "" && len(users) > 1) {
		return Extension{}
	}
	return users[0]
}
