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
	credentials := map[string]string{}
	for _, match := range field.FindAllStringSubmatch(request.Header("Authorization"), -1) {
		credentials[match[1]] = match[2]
	}

	if credentials["response"] == "" {
		challenge := request.Response(sip.StatusUnauthorized, "Unauthorized", "challenge")
		challenge.Add("WWW-Authenticate", `Digest realm="`+Realm+`", nonce="`+sip.NewID()+`"`)
		return challenge, ""
	}

	// RFC 2617 section 3.2.2.1, without qop.
	username = credentials["username"]
	ha1 := Hash(username, Realm, "pw-"+username)
	ha2 := Hash(request.Method, credentials["uri"])
	if credentials["response"] != Hash(ha1, credentials["nonce"], ha2) {
		return request.Response(sip.StatusForbidden, "Forbidden", "challenge"), ""
	}
	return nil, username
}

// Answer is the response to a REGISTER.
func (r *Registrar) Answer(request *sip.Message, source string) *sip.Message {
	refusal, username := Challenge(request)
	if refusal != nil {
		return refusal
	}

	to := request.Address(sip.To).URI
	binding := Binding{
		Username: username,
		Contact:  request.Address(sip.Contact).URI.String(),
		Expires:  cmp.Or(request.Header("Expires"), "3600"),
		Source:   source,
		via:      request.Get(sip.Via),
	}
	r.store(to.Number()+"@"+to.HostPort(), binding)

	response := request.Response(sip.StatusOK, "OK", "registrar")
	response.Set(sip.Contact, "<"+binding.Contact+">;expires="+binding.Expires)
	return response
}

// store ignores a retransmission, which has the Via of the binding before it.
func (r *Registrar) store(record string, binding Binding) {
	r.mu.Lock()
	defer r.mu.Unlock()

	old := r.bindings[record]
	if old.via == binding.via {
		return
	}

	if r.bindings == nil {
		r.bindings = map[string]Binding{}
	}
	binding.Count = old.Count + 1
	r.bindings[record] = binding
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
