package transaction

import (
	"strings"

	"pbxmate/sipedge/sip"
)

// Canceller is told when a request that has no final response yet is cancelled.
type Canceller interface {
	Cancel(cancel *sip.Message)
}

// serverState is a state of RFC 3261 section 17.2.1 (INVITE) or 17.2.2 (other methods),
// with Accepted from RFC 6026 section 7.1. An INVITE too starts in Trying here, until its 100 is sent.
//
//	Trying --1xx--> Proceeding
//	either --2xx to an INVITE--> Accepted
//	       --other final response--> Completed
//	       --Abandon--> Terminated
//	Completed, for an INVITE --ACK--> Confirmed
//	                         --Timer H--> Terminated
//
// Once it has nothing more to send by itself, the loop holds a completedTransaction in place of the Server.
type serverState uint8

const (
	serverTrying     serverState = iota // a retransmitted request gets nothing
	serverProceeding                    // it gets the last provisional response
	serverCompleted                     // it gets the final response; for an INVITE, Timers G and H run
	serverAccepted                      // it gets nothing, because the callee repeats a 2xx itself
	serverConfirmed                     // a repeated ACK is absorbed
	serverTerminated
)

// Server is the transaction of a request that the edge received. It needs a final response to end.
type Server struct {
	*Incoming
	Canceller Canceller

	state        serverState
	lastResponse string
	timers       retransmission
}

// Serve starts a transaction for the request. An INVITE gets 100 Trying.
func (in *Incoming) Serve() *Server {
	s := in.ServeQuietly()
	s.Trying()
	return s
}

// ServeQuietly is Serve without the 100 Trying.
func (in *Incoming) ServeQuietly() *Server {
	s := &Server{Incoming: in, state: serverTrying}
	in.loop.servers[in.key] = s
	in.loop.layer.serving.Add(1)
	return s
}

func (s *Server) isInvite() bool { return s.Request.Method == sip.INVITE }

func (s *Server) owesFinalResponse() bool { return s.state <= serverProceeding }

// Trying sends 100 Trying to an INVITE that has had no response yet.
func (s *Server) Trying() {
	if s.isInvite() && s.state == serverTrying {
		s.Reply(sip.StatusTrying, "Trying")
	}
}

// Abandon ends the transaction without a response. Retransmissions of the request get none either.
func (s *Server) Abandon() {
	if s.owesFinalResponse() {
		s.finish(serverTerminated, completedTransaction{})
	}
}

// Reply sends the edge's own response.
func (s *Server) Reply(status int, reason string, headers ...sip.Header) {
	s.Respond(s.Response(status, reason, headers...))
}

// Respond sends a response, unless a final one was sent.
func (s *Server) Respond(response *sip.Message) {
	if !s.owesFinalResponse() {
		return
	}

	if s.isInvite() && sip.IsSuccess(response.Status) {
		s.loop.Send(response, s.back)
		s.finish(serverAccepted, completedTransaction{})
		return
	}

	s.lastResponse = strings.Clone(s.loop.encode(response, s.back))
	s.sendLastResponse()

	switch {
	case !sip.IsFinal(response.Status):
		s.state = serverProceeding
	case s.isInvite():
		s.state = serverCompleted
		s.timers.start(s.loop, firstInterval(s.back, timerG), timerH, s)
	default:
		s.finish(serverCompleted, completedTransaction{reply: s.lastResponse})
	}
}

func (s *Server) sendLastResponse() {
	if s.lastResponse != "" {
		s.loop.sendText(s.Request.Get(sip.CallID), s.lastResponse, s.back)
	}
}

// Expire repeats a failure at Timer G, and stops waiting for its ACK at Timer H.
func (s *Server) Expire() {
	if s.timers.timedOut(s.loop) {
		s.finish(serverTerminated, completedTransaction{})
		return
	}

	s.sendLastResponse()
	s.timers.schedule(s.loop, min(2*s.timers.interval, t2), s)
}

// confirm takes the ACK of a failure.
func (s *Server) confirm() {
	s.finish(serverConfirmed, completedTransaction{})
	s.loop.Remember(confirmedKey(s.key))
}

// finish enters a state in which the loop holds only what answers a retransmission.
func (s *Server) finish(state serverState, completed completedTransaction) {
	s.state = state
	s.timers.stop(s.loop)

	delete(s.loop.servers, s.key)
	s.loop.layer.serving.Add(-1)
	s.loop.keepCompleted(s.key, completed)
}
