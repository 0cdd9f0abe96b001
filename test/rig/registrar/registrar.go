// Package registrar is a carrier's registrar for tests. It checks MD5 digests with code of its own.
package registrar

import (
	"cmp"
	"crypto/md5"
	"fmt"
	"regexp"
	"strings"
	"sync"

	"pbxmate/sipedge/sip"
)

// Realm is the realm of every challenge.
const Realm = "carrier"

// Binding is the last REGISTER that was accepted for an address of record.
type Binding struct {
	Username, Contact, Expires, Source string
	Count                              int // of those accepted, without retransmissions
	via                                string
}

// Registrar accepts any user name whose password is "pw-" and that name. Its zero value is ready.
type Registrar struct {
	mu       sync.Mutex
	bindings map[string]Binding
}

// Hash joins its parts with colons, and gives their MD5 in hex.
func Hash(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}

var field = regexp.MustCompile(`(\w+)="([^"]*)"`)

// Challenge is the response to a request that lacks right credentials, or else nil and the user name.
func Challenge(request *sip.Message) (_ *sip.Message, username string) {
	f := map[string]string{}
	for _, match := range field.FindAllStringSubmatch(request.Header("Authorization"), -1) {
		f[match[1]] = match[2]
	}
	switch f["response"] {
	case "":
		challenge := request.Response(401, "Unauthorized", "challenge")
		challenge.Add("WWW-Authenticate", `Digest realm="`+Realm+`", nonce="`+sip.NewID()+`"`)
		return challenge, ""
	case Hash(Hash(f["username"], Realm, "pw-"+f["username"]), f["nonce"], Hash(request.Method, f["uri"])):
		return nil, f["username"]
	}
	return request.Response(403, "Forbidden", "challenge"), ""
}

// Answer is the response to a REGISTER.
func (r *Registrar) Answer(request *sip.Message, source string) *sip.Message {
	refusal, username := Challenge(request)
	if refusal != nil {
		return refusal
	}
	to, contact := request.Address(sip.To).URI, request.Address(sip.Contact).URI.String()
	record, expires := to.Number()+"@"+to.HostPort(), cmp.Or(request.Header("Expires"), "3600")
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.bindings == nil {
		r.bindings = map[string]Binding{}
	}
	if old := r.bindings[record]; old.via != request.Get(sip.Via) {
		r.bindings[record] = Binding{username, contact, expires, source, old.Count + 1, request.Get(sip.Via)}
	}
	response := request.Response(200, "OK", "registrar")
	response.Set(sip.Contact, "<"+contact+">;expires="+expires)
	return response
}

// Binding is zero for a user@domain that never registered.
func (r *Registrar) Binding(record string) Binding {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.bindings[record]
}

// Records counts the addresses of record that have registered.
func (r *Registrar) Records() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.bindings)
}
