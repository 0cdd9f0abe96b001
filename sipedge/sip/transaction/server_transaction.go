package transaction

import (
	"strings"

	"pbxmate/sipedge/sip"
)

// Canceller is told when a request that has no final response yet is cancelled.
type Canceller interface {
	Cancel(cancel *sip.Message)
}

// Server is the transaction of a request that the edge received. It needs a final response to end.
type Server struct {
	*Incoming
	Canceller Canceller

	last  string // response, for retransmissions
	final bool
	retransmission
}

// Serve starts a transaction for the request. An INVITE gets 100 Trying.
func (in *Incoming) Serve() *Server {
	s := in.ServeQuietly()
	s.Trying()
	return s
}

// ServeQuietly is Serve without the 100 Trying.
func (in *Incoming) ServeQuietly() *Server {
	s := &Server{Incoming: in}
	in.loop.servers[in.key] = s
	in.loop.layer.servers.Add(1)
	return s
}

// Trying sends 100 Trying to an INVITE that has had no response yet.
func (s *Server) Trying() {
	if s.Request.Method == sip.INVITE && s.last == "" {
		s.Reply(100, "Trying")
	}
}

// Abandon ends the transaction without a response. Retransmissions of the request get none either.
func (s *Server) Abandon() {
	if !s.final {
		s.final = true
		s.finish(completedTransaction{})
	}
}

// Reply sends the edge's own response.
func (s *Server) Reply(status int, reason string, headers ...sip.Header) {
	s.Respond(s.Response(status, reason, headers...))
}

// Respond sends a response, unless a final one was sent.
func (s *Server) Respond(response *sip.Message) {
	if s.final {
		return
	}
	s.final = response.Status >= 200
	isInvite, reliable := s.Request.Method == sip.INVITE, s.back.Remote.Transport != sip.UDP
	if isInvite && response.Status/100 == 2 {
		// The callee repeats a 2xx itself.
		s.loop.Send(response, s.back)
		s.finish(completedTransaction{})
		return
	}
	s.last = strings.Clone(s.loop.encode(response))
	s.repeat()
	switch {
	case !s.final:
	case isInvite:
		s.start(s.loop, reliable, s)
	default:
		s.finish(completedTransaction{text: s.last})
	}
}

func (s *Server) repeat() {
	if s.last != "" {
		s.loop.resend(s.Request.Get(sip.CallID), s.last, s.back)
	}
}

// Expire repeats a failure until its ACK comes.
func (s *Server) Expire() {
	if s.loop.now() >= s.deadline {
		s.finish(completedTransaction{})
		return
	}
	s.repeat()
	s.interval = min(2*s.interval, t2)
	s.next(s.loop, s)
}

func (s *Server) finish(r completedTransaction) {
	s.loop.Clear(&s.timer)
	delete(s.loop.servers, s.key)
	s.loop.layer.servers.Add(-1)
	s.loop.keep(s.key, r)
}
