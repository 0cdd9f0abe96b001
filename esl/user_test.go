package esl

import (
	"fmt"
	"html"
	"maps"
	"testing"
)

// sofiaEvent is about a called leg, unless the variables say otherwise.
func sofiaEvent(variables ...Event) Event {
	event := Event{"Channel-Name": "sofia/internal/x", "Call-Direction": "outbound"}
	for _, more := range variables {
		for name, value := range more {
			event["variable_"+name] = value
		}
		if more["direction"] != "" {
			event["Call-Direction"] = more["direction"]
		}
	}
	return event
}

func TestWhoIsAUser(t *testing.T) {
	var (
		ann, nobody   = Extension{"201", "a.test"}, Extension{}
		inbound       = Event{"direction": "inbound"}
		named         = Event{"user_name": "201", "domain_name": "a.test"}
		authenticated = Event{"direction": "inbound", "requested_domain_name": "a.test"}
		byAddress     = Event{"direction": "inbound", "sip_acl_token": "201@a.test"}
		dialled       = Event{"dialed_user": "201", "dialed_domain": "a.test"}
		lamp          = Event{"presence_id": "201@a.test"}
		elsewhere     = Event{"domain_name": "b.test"}
		transferred   = Event{"transfer_source": "x", "dialed_user": "202", "dialed_domain": "a.test", "presence_id": "600@a.test"}
	)
	loopback := sofiaEvent(lamp)
	maps.Copy(loopback, Event{"Channel-Name": "loopback/555-a"})

	for name, c := range map[string]struct {
		events []Event
		want   Extension
	}{
		"authenticated":                       {[]Event{sofiaEvent(authenticated, named)}, ann},
		"authenticated in capitals":           {[]Event{sofiaEvent(inbound, named, Event{"requested_domain_name": "A.TEST"})}, ann},
		"known by address":                    {[]Event{sofiaEvent(byAddress, named)}, ann},
		"authenticated, in another domain":    {[]Event{sofiaEvent(authenticated, named, elsewhere)}, nobody},
		"known by address, in another domain": {[]Event{sofiaEvent(byAddress, named, elsewhere)}, nobody},
		"back from another domain":            {[]Event{sofiaEvent(authenticated, named, elsewhere), sofiaEvent(authenticated, named)}, ann},
		"only named by From":                  {[]Event{sofiaEvent(inbound, lamp, Event{"sip_from_user": "201"})}, nobody},
		"named by set_user":                   {[]Event{sofiaEvent(inbound, named)}, nobody},
		"given a trunk's credentials":         {[]Event{sofiaEvent(inbound, named, Event{"sip_auth_username": "trunk"})}, nobody},
		"caller of a user":                    {[]Event{sofiaEvent(inbound, dialled)}, nobody},
		"called as user/":                     {[]Event{sofiaEvent(dialled)}, ann},
		"called with a lamp":                  {[]Event{sofiaEvent(lamp)}, ann},
		"called from another domain":          {[]Event{sofiaEvent(dialled, elsewhere)}, ann},
		"called, and transferred":             {[]Event{sofiaEvent(dialled), sofiaEvent(transferred)}, ann},
		"transferred before a restart":        {[]Event{sofiaEvent(transferred, Event{userVar: "201@a.test"})}, ann},
		"transferred to another domain":       {[]Event{sofiaEvent(dialled), sofiaEvent(transferred, elsewhere)}, nobody},
		"an outside number, transferred":      {[]Event{sofiaEvent(), sofiaEvent(transferred)}, nobody},
		"called by a gateway":                 {[]Event{sofiaEvent(lamp, Event{"sip_gateway_name": "acme"})}, nobody},
		"loopback":                            {[]Event{loopback}, nobody},
		"unsafe name":                         {[]Event{sofiaEvent(Event{"presence_id": "201,sofia/x@a.test"})}, nobody},
	} {
		var leg Leg
		for _, event := range c.events {
			leg.update(event)
		}
		if leg.User != c.want {
			t.Errorf("%s: got %q, want %q", name, leg.User, c.want)
		}
	}
}

func registration(user, contact string) string {
	return fmt.Sprintf("    <registration>\n        <call-id>a<b</call-id>\n        <user>%s</user>\n        <contact>%s</contact>\n",
		user, html.EscapeString(contact))
}

func TestAContactNamesItsUser(t *testing.T) {
	const contact = "sip:x@192.0.2.1:506"
	ann, twin := registration("201@a.test", `"Ann" <`+contact+">"), registration("201@b.test", "<"+contact+">")

	for name, c := range map[string]struct{ listing, domain, want string }{
		"in the leg's domain":       {twin + ann, "a.test", "201@a.test"},
		"in another domain":         {twin, "a.test", ""},
		"no domain, and one user":   {ann + ann, "", "201@a.test"},
		"no domain, and two users":  {ann + twin, "", ""},
		"a longer contact":          {registration("201@a.test", "<"+contact+"0>"), "a.test", ""},
		"only in the display name":  {registration("201@a.test", `"<`+contact+`>" <sip:y@192.0.2.2>`), "a.test", ""},
		"a profile that is unknown": {"Invalid Profile!", "a.test", ""},
	} {
		if got := registeredAt(c.listing, contact, c.domain).String(); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func FuzzRegisteredAt(f *testing.F) {
	f.Add(registration("201@a.test", "<sip:x@y>"), "sip:x@y")
	f.Fuzz(func(t *testing.T, listing, contact string) {
		if user := registeredAt(listing, contact, ""); user != NewExtension(user.User, user.Domain) {
			t.Errorf("%q is not safe in a command", user)
		}
	})
}
