package proxy

import (
	"slices"
	"strings"

	"pbxmate/internal/tenant"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// UserHeader is where a PBX names the user who authenticated there, as USER or USER@DOMAIN.
// Only a PBX is believed, and the header is passed on in neither direction.
const UserHeader = "X-Pbxmate-User"

func userOf(request *sip.Message) string {
	const mostBytes = 256
	user := request.Header(UserHeader)

	// FreeSWITCH takes a name in any case, and writing it otherwise must make no second caller.
	return strings.Clone(strings.ToLower(user[:min(len(user), mostBytes)]))
}

// domainOfUser is empty unless the user has a domain that could name a tenant.
func domainOfUser(user string) string {
	_, domain, found := strings.Cut(user, "@")
	if !found {
		return ""
	}
	if _, numeric := (sip.URI{Scheme: "sip", Host: domain}).Endpoint(); numeric || !tenant.IsDomain(domain) {
		return ""
	}
	return domain
}

// identityHeaders carry the calling number beside From (RFC 3325, and its forerunner).
var identityHeaders = []string{"P-Asserted-Identity", "P-Preferred-Identity", "Remote-Party-ID"}

// formatCallingNumbers writes the caller's number as the trunk asks. A from_user is an account's name, and stays.
func formatCallingNumbers(request *sip.Message, t *trunk.Trunk, home number.Home) {
	if t.CallingFormat == "" {
		return
	}

	for i := range request.Headers {
		h := &request.Headers[i]
		if h.Kind == sip.From && t.FromUser == "" || slices.ContainsFunc(identityHeaders, h.Is) {
			h.SetValue(formatAddresses(h.Value(), home, t.CallingFormat))
		}
	}
}

func formatAddresses(list string, home number.Home, format number.Format) string {
	var formatted []string
	for list != "" {
		var text string
		text, list = sip.CutList(list)

		address, _ := sip.ParseAddress(text)
		came := address.URI.Number()
		if sent := home.Rewrite(came, format); sent != came && address.URI.IsSIP() {
			address.URI = address.URI.WithNumber(sent)
			text = address.String()
		} else if global := home.Rewrite(came, number.E164); global != came && address.URI.Scheme == "tel" {
			address.URI.User = global // a tel URI without a context must be global (RFC 3966 section 5.1)
			text = address.String()
		}
		formatted = append(formatted, text)
	}
	return strings.Join(formatted, ", ")
}
