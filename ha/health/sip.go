package health

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
)

// SIPTarget is written as "sip:127.0.0.1:5060", with ";transport=tcp" for TCP.
type SIPTarget struct {
	Network string
	Address netip.AddrPort
}

// UnmarshalText takes no host name: health must not depend on DNS.
func (t *SIPTarget) UnmarshalText(text []byte) error {
	host, transport, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(string(text)), "sip:"), ";transport=")
	address, err := netip.ParseAddrPort(host)
	if err != nil {
		address, err = netip.ParseAddrPort(host + ":5060")
	}

	t.Address = address
	t.Network = cmp.Or(transport, "udp")
	if err != nil || (t.Network != "udp" && t.Network != "tcp") {
		return fmt.Errorf(`%q is not a numeric SIP address; `+
			`write it like "sip:127.0.0.1:5060" or "sip:127.0.0.1:5060;transport=tcp"`, text)
	}
	return nil
}

// standbyPhrase is how FreeSWITCH answers after `sofia global standby on`. `fsctl pause` has another phrase.
const standbyPhrase = "System Paused"

// Probe sends OPTIONS. Any final answer below 500 shows a server that works, even one that refuses the request.
// So does the 503 of a FreeSWITCH that is only kept quiet as a standby.
//
// sipgo's client transaction sends it, and repeats it over UDP (Timer E, RFC 3261 section 17.1.2.2).
// The socket is the probe's own and is connected, so that a closed port fails the probe at once.
func (t SIPTarget) Probe(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, t.Network, t.Address.String())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()

	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })
	defer stop()

	id := rand.Text()
	connection := &sipConnection{Conn: conn}
	transaction := sip.NewClientTx(id, t.options(conn.LocalAddr(), id), connection, slog.New(slog.DiscardHandler))
	defer transaction.Terminate()

	if err := transaction.Init(); err != nil {
		return connection.explain(err)
	}
	status, phrase, err := readFinalStatus(conn)
	if err != nil {
		return connection.explain(err)
	}

	if status >= sip.StatusInternalServerError && phrase != standbyPhrase {
		return fmt.Errorf("OPTIONS was answered with %d", status)
	}
	return nil
}

// options is the request (RFC 3261 section 11.1). The id is its branch, its From tag and its Call-ID.
func (t SIPTarget) options(local net.Addr, id string) *sip.Request {
	transport := strings.ToUpper(t.Network)
	request := sip.NewRequest(sip.OPTIONS, sip.Uri{Host: t.Address.Addr().String(), Port: int(t.Address.Port())})
	request.SetTransport(transport)

	via := fmt.Sprintf("SIP/2.0/%s %s;rport;branch=%s%s", transport, local, sip.RFC3261BranchMagicCookie, id)
	request.AppendHeader(sip.NewHeader("Via", via))
	request.AppendHeader(sip.NewHeader("Max-Forwards", "70"))
	request.AppendHeader(sip.NewHeader("From", fmt.Sprintf("<sip:pbxmate@%s>;tag=%s", local, id)))
	request.AppendHeader(sip.NewHeader("To", fmt.Sprintf("<sip:%s>", t.Address)))
	request.AppendHeader(sip.NewHeader("Call-ID", id))
	request.AppendHeader(sip.NewHeader("CSeq", "1 OPTIONS"))
	request.SetBody(nil)
	return request
}

// readFinalStatus reads status lines only. All that arrives on this socket answers the one request,
// and a server is not unwell for a header that a parser would refuse.
func readFinalStatus(conn net.Conn) (status int, phrase string, err error) {
	lines := bufio.NewScanner(conn)
	for lines.Scan() {
		rest, isStatusLine := strings.CutPrefix(lines.Text(), "SIP/2.0 ")
		code, phrase, _ := strings.Cut(rest, " ")
		status, _ := strconv.Atoi(code)
		if isStatusLine && status >= sip.StatusOK {
			return status, phrase, nil
		}
	}
	return 0, "", cmp.Or(lines.Err(), errors.New("the connection was closed without an answer"))
}

// sipConnection lends a probe's socket to sipgo. The probe closes it, so it counts no references.
type sipConnection struct {
	net.Conn
	writeError atomic.Pointer[error]
}

func (c *sipConnection) Ref(int) int { return 1 }

func (c *sipConnection) TryClose() (int, error) { return 1, nil }

// WriteMsg ends the wait for an answer when it fails (RFC 3261 section 17.1.4).
func (c *sipConnection) WriteMsg(message sip.Message) error {
	_, err := io.WriteString(c.Conn, message.String())
	if err != nil {
		c.writeError.Store(&err)
		_ = c.SetReadDeadline(time.Unix(1, 0))
	}
	return err
}

// explain prefers the socket's own error to what followed from it.
func (c *sipConnection) explain(err error) error {
	if cause := c.writeError.Load(); cause != nil {
		return *cause
	}
	return err
}
