package demo

import (
	"errors"
	"log/slog"
	"math"
	"net"
	"os"
	"strings"
	"sync"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"pbxmate/internal/fault"
)

const (
	busySuffix  = "486"
	answerSDP   = "v=0\r\no=carrier 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"
	grantedTime = "600" // seconds, for a registration
)

// configureSipgo changes package variables, so it runs only in a process that has a carrier.
var configureSipgo = sync.OnceFunc(func() {
	// By default sipgo sends no datagram over 1,300 bytes (RFC 3261 section 18.1.1),
	// which a response with a sealed Record-Route can exceed. Loopback carries any size.
	sip.UDPMTUSize = math.MaxUint16

	// A message that sipgo cannot parse is an error, and so is shown.
	sip.SetDefaultLogger(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})))
})

// carrier is the practice carrier. It checks the password on every request, and answers
// every number but one that ends in 486, which is busy. It uses none of pbxmate's SIP code,
// so the demo shows that another stack accepts the edge's messages and digests.
type carrier struct {
	socket        *net.UDPConn
	userAgent     *sipgo.UserAgent
	server        *sipgo.Server
	authenticator *authenticator
}

func newCarrier(username, password string) (*carrier, error) {
	configureSipgo()

	userAgent, err := sipgo.NewUA()
	if err != nil {
		return nil, err
	}
	server, err := sipgo.NewServer(userAgent)
	if err != nil {
		return nil, errors.Join(err, userAgent.Close())
	}
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback})
	if err != nil {
		return nil, errors.Join(err, userAgent.Close())
	}

	c := &carrier{socket: socket, userAgent: userAgent, server: server, authenticator: newAuthenticator(username, password)}
	server.OnNoRoute(func(request *sip.Request, transaction sip.ServerTransaction) {
		_ = fault.Daemon.Contain(sip.DefaultLogger(), func() { c.handle(request, transaction) })
	})
	return c, nil
}

func (c *carrier) address() *net.UDPAddr { return c.socket.LocalAddr().(*net.UDPAddr) }

// serve returns after close.
func (c *carrier) serve() error { return c.server.ServeUDP(c.socket) }

func (c *carrier) close() {
	_ = c.socket.Close()
	_ = c.userAgent.Close()
}

func (c *carrier) handle(request *sip.Request, transaction sip.ServerTransaction) {
	for _, response := range c.responsesTo(request) {
		if err := transaction.Respond(response); err != nil {
			return // the request was cancelled, or the demo is ending
		}
	}
}

func (c *carrier) responsesTo(request *sip.Request) []*sip.Response {
	ok := sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil)

	// ACK and CANCEL cannot be challenged (RFC 3261 section 22.1), and a probe need not be.
	switch request.Method {
	case sip.ACK:
		return nil
	case sip.CANCEL, sip.OPTIONS:
		return []*sip.Response{ok}
	}

	challenge := c.authenticator.authenticate(request)
	if challenge != nil {
		return []*sip.Response{challenge}
	}

	switch request.Method {
	case sip.INVITE:
		return c.responsesToInvite(request)
	case sip.REGISTER:
		sip.CopyHeaders("Contact", request, ok)
		ok.AppendHeader(sip.NewHeader("Expires", grantedTime))
	}
	return []*sip.Response{ok}
}

func (c *carrier) responsesToInvite(invite *sip.Request) []*sip.Response {
	if strings.HasSuffix(invite.Recipient.User, busySuffix) {
		return []*sip.Response{sip.NewResponseFromRequest(invite, sip.StatusBusyHere, "Busy Here", nil)}
	}

	ringing := sip.NewResponseFromRequest(invite, sip.StatusRinging, "Ringing", nil)
	ringing.AppendHeader(sip.NewHeader("Contact", "<sip:"+c.address().String()+">"))

	// Both responses have the same To tag (RFC 3261 section 8.2.6.2).
	answer := ringing.Clone()
	answer.StatusCode = sip.StatusOK
	answer.Reason = "OK"
	answer.AppendHeader(sip.NewHeader("Content-Type", "application/sdp"))
	answer.SetBody([]byte(answerSDP))

	return []*sip.Response{ringing, answer}
}
