package send

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"pbxmate/sipedge/sip"
)

const maxBodyBytes = 32 << 10

// Request is the body of POST /v1/messages.
type Request struct {
	Method      string   `json:"method,omitempty"` // default MESSAGE
	To          string   `json:"to"`               // a number, or a SIP URI
	From        string   `json:"from,omitempty"`   // a number, or an address
	Trunk       string   `json:"trunk,omitempty"`
	PBX         string   `json:"pbx,omitempty"`
	Headers     []string `json:"headers,omitempty"` // each is "Name: value"
	ContentType string   `json:"content_type,omitempty"`
	Body        string   `json:"body,omitempty"`
	Username    string   `json:"username,omitempty"` // default: the trunk's account
	Password    string   `json:"password,omitempty"`
}

// Invalid is a request that cannot be sent as it is written.
type Invalid string

func (e Invalid) Error() string { return string(e) }

func invalidf(format string, args ...any) error { return Invalid(fmt.Sprintf(format, args...)) }

// refusedMethods belong to a call or to a registration.
var refusedMethods = []string{sip.INVITE, sip.ACK, sip.CANCEL, sip.BYE, sip.PRACK, sip.UPDATE, sip.REGISTER}

// build makes the request for a peer.
func (r *Request) build(p *peer) (*sip.Message, error) {
	method := strings.ToUpper(cmp.Or(r.Method, "MESSAGE"))
	if !sip.IsToken(method) || slices.Contains(refusedMethods, method) {
		return nil, invalidf("%q cannot be sent on its own; use a method such as MESSAGE, OPTIONS or NOTIFY", r.Method)
	}
	if len(r.Body) > maxBodyBytes {
		return nil, invalidf("the body has %d bytes; send at most %d", len(r.Body), maxBodyBytes)
	}

	to, err := address("to", r.To, p.domain)
	if err != nil {
		return nil, err
	}
	from := sip.Address{URI: p.from}
	if r.From != "" {
		from, err = address("from", r.From, p.from)
		if err != nil {
			return nil, err
		}
	}

	request := sip.NewRequest(method, to.URI, from, to)
	for _, line := range r.Headers {
		if err := addHeader(request, line); err != nil {
			return nil, err
		}
	}

	request.Body = r.Body
	if r.Body != "" && request.Header("Content-Type") == "" {
		request.Add("Content-Type", cmp.Or(r.ContentType, "text/plain;charset=UTF-8"))
	}
	return request, nil
}

func addHeader(request *sip.Message, line string) error {
	name, value, hasColon := strings.Cut(line, ":")
	name = strings.TrimSpace(name)
	if !hasColon || !sip.IsToken(name) || strings.ContainsAny(value, "\r\n\x00") {
		return invalidf(`%q is not a header; write one line, "Name: value"`, line)
	}
	if sip.IsOwned(name) {
		return invalidf("the edge writes %s itself; leave it out", name)
	}

	request.Add(name, strings.TrimSpace(value))
	return nil
}

// IsAddress tells a URI from a bare number or user name.
func IsAddress(text string) bool { return strings.ContainsAny(text, ":@<") }

// address reads an address, or puts a bare number into a domain.
func address(key, text string, domain sip.URI) (sip.Address, error) {
	if text != "" && !IsAddress(text) {
		domain.User = sip.EscapeUser(sip.URI{User: text}.UserText())
		return sip.Address{URI: domain}, nil
	}

	whole := text
	if !strings.Contains(text, "<") {
		whole = "<" + text + ">" // so that ;transport stays in the URI
	}
	parsed, err := sip.ParseAddress(whole)
	_, knownTransport := parsed.URI.Transport()
	if err != nil || !parsed.URI.IsSIP() || !knownTransport {
		const fix = `write "100" or "sip:100@pbx.example"`
		return sip.Address{}, invalidf("%s: %q is neither a number nor a SIP address; %s", key, text, fix)
	}

	parsed.Params = ""
	return parsed, nil
}
