package esl

import (
	"cmp"
	"regexp"
	"strings"
)

// Party is the person at the far end of a leg, as a display should show them.
type Party struct {
	Name     string `json:"name"`
	Number   string `json:"number"`
	Withheld bool   `json:"withheld"`
}

var notInNumber = regexp.MustCompile(`[^\w.+*#-]`)

var (
	privacyHeader = regexp.MustCompile(`(?i)\b(id|user|header)\b`)
	privacyParam  = regexp.MustCompile(`(?i);\s*privacy="?(full|name|uri|yes)`)
)

// withheld reads the headers too, because recovery loses the caller profile's flags.
func withheld(e Event) bool {
	byProfile := e["Caller-Privacy-Hide-Number"] == "true" || e["Caller-Privacy-Hide-Name"] == "true"
	return byProfile ||
		strings.EqualFold(e.Var("sip_from_user"), "anonymous") || // RFC 3323 section 4.1.1.3
		privacyHeader.MatchString(e.Var("sip_Privacy")) || // RFC 3323 section 4.2, RFC 3325 section 9.3
		privacyParam.MatchString(e.Var("sip_Remote-Party-ID"))
}

// partyOf avoids the caller profile's current fields, which FreeSWITCH swaps on each transfer.
func partyOf(e Event, user Extension) Party {
	var name, number string
	switch {
	case e["Call-Direction"] == "inbound":
		name = cmp.Or(e.Var("effective_caller_id_name"), e["Caller-Orig-Caller-ID-Name"], e["Caller-Caller-ID-Name"])
		number = cmp.Or(e.Var("effective_caller_id_number"),
			e["Caller-Orig-Caller-ID-Number"], e["Caller-Caller-ID-Number"])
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
