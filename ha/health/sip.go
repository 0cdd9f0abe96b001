package health

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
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
	if t.Address, t.Network = address, cmp.Or(transport, "udp"); err != nil || t.Network != "udp" && t.Network != "tcp" {
		return fmt.Errorf(`%q is not a numeric SIP address; write it like "sip:127.0.0.1:5060" or "sip:127.0.0.1:5060;transport=tcp"`, text)
	}
	return nil
}

// Probe sends OPTIONS. Any final answer below 500 shows a server that works, even one that refuses the request.
func (t SIPTarget) Probe(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, t.Network, t.Address.String())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })()
	_, err = fmt.Fprintf(conn, "OPTIONS sip:%[1]s SIP/2.0\r\nVia: SIP/2.0/%[2]s %[3]s;rport;branch=z9hG4bK%[4]s\r\nMax-Forwards: 70\r\n"+
		"From: <sip:pbxmate@%[3]s>;tag=%[4]s\r\nTo: <sip:%[1]s>\r\nCall-ID: %[4]s\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n",
		t.Address, strings.ToUpper(t.Network), conn.LocalAddr(), rand.Text())
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(conn)
	for lines.Scan() {
		rest, isStatusLine := strings.CutPrefix(lines.Text(), "SIP/2.0 ")
		code, _, _ := strings.Cut(rest, " ")
		switch status, _ := strconv.Atoi(code); {
		case !isStatusLine || status < 200:
		case status < 500:
			return nil
		default:
			return fmt.Errorf("OPTIONS was answered with %d", status)
		}
	}
	return cmp.Or(lines.Err(), errors.New("the connection was closed without an answer"))
}
