package sip

import (
	"math/rand/v2"
	"strconv"
)

// NewID returns 64 unpredictable bits as a token, for a tag or a branch.
// The runtime's generator is ChaCha8, seeded by the kernel.
func NewID() string { return strconv.FormatUint(rand.Uint64(), 36) }

// NewRequest starts a request outside any dialog, with a new From tag and Call-ID, and no Via.
func NewRequest(method string, target URI, from, to Address) *Message {
	from.Params = from.Params.With("tag", NewID())
	return &Message{Method: method, URI: target.String(), Headers: []Header{
		MaxForwards.Header("70"),
		From.Header(from.String()),
		To.Header(to.String()),
		CallID.Header(NewID() + NewID()),
		CSeq.Header("1 " + method),
	}}
}

// Echoed reports whether a response copies headers of this kind from its request.
func (k Kind) Echoed() bool { return k >= Via && k <= CSeq }

// Response answers the request m. The tag is added to To unless it is empty or To has one.
func (m *Message) Response(status int, reason, tag string) *Message {
	response := &Message{Status: status, Reason: reason, Headers: make([]Header, 0, 6)}
	for _, h := range m.Headers {
		if h.Kind.Echoed() {
			response.Headers = append(response.Headers, h)
		}
	}

	if tag != "" && m.Tag(To) == "" {
		response.Set(To, m.Get(To)+";tag="+tag)
	}
	return response
}
