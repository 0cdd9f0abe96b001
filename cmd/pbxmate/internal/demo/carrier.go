package demo

import (
	"net"
	"net/netip"
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
)

// carrier is the practice carrier. It checks the password on every request, and
// answers every number but one that ends in 486, which is busy.
type carrier struct {
	conn    *net.UDPConn
	guard   *digest.Authenticator
	account digest.Credentials
}

func newCarrier(account digest.Credentials) (*carrier, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	return &carrier{conn: conn, guard: digest.NewAuthenticator("carrier.example"), account: account}, err
}

// serve returns when the socket is closed.
func (c *carrier) serve() {
	buffer := make([]byte, 65535)
	for {
		size, from, err := c.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		if request, err := sip.Parse(string(buffer[:size])); err == nil && request.IsRequest() && request.Method != sip.ACK {
			c.answer(request, from)
		}
	}
}

func (c *carrier) answer(request *sip.Message, from netip.AddrPort) {
	send := func(response *sip.Message) { _, _ = c.conn.WriteToUDPAddrPort(response.AppendTo(nil), from) }
	response := request.Response(200, "OK", sip.NewID())
	number := request.Address(sip.To).URI.Number()
	switch verdict := c.guard.Check(request, c.account); {
	case request.Method == sip.CANCEL || request.Method == sip.OPTIONS:
	case verdict != digest.Valid:
		response.Status, response.Reason = 407, "Proxy Authentication Required"
		response.Add("Proxy-Authenticate", c.guard.Challenge(request, verdict))
	case request.Method == sip.REGISTER:
		response.Add("Contact", request.Get(sip.Contact))
		response.Add("Expires", "600")
	case request.Method == sip.INVITE && strings.HasSuffix(number, "486"):
		response.Status, response.Reason = 486, "Busy Here"
	case request.Method == sip.INVITE:
		response.Add("Record-Route", request.Get(sip.RecordRoute))
		response.Add("Contact", "<sip:"+c.conn.LocalAddr().String()+">")
		ringing := response.Clone()
		ringing.Status, ringing.Reason = 180, "Ringing"
		send(ringing)
		response.Add("Content-Type", "application/sdp")
		response.Body = "v=0\r\no=carrier 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"
	}
	send(response)
}
