package sip

import (
	"slices"
	"strings"
)

// OwnedHeaders carry transactions, dialogs and authentication, so users may not set or remove them.
var OwnedHeaders = []string{
	"Via", "From", "To", "Call-ID", "CSeq", "Contact", "Route", "Record-Route", "Max-Forwards", "Content-Length",
	"RSeq", "RAck", "Authorization", "Proxy-Authorization", "WWW-Authenticate", "Proxy-Authenticate",
}

// IsOwned reports whether a name, in any case or form, is one of OwnedHeaders.
func IsOwned(name string) bool {
	return slices.ContainsFunc(OwnedHeaders, func(owned string) bool { return strings.EqualFold(owned, LongName(name)) })
}
