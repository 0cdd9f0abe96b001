package phone

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
)

// privateAddress is what a phone on TCP or TLS calls itself. As behind NAT, only its own connection reaches it.
const privateAddress = "10.0.0.2:5060"

// Connect opens a new connection to the server, in place of any earlier one.
func (p *Phone) Connect(t testing.TB) {
	t.Helper()
	stream, err := inside.Namespace(p.Namespace, func() (net.Conn, error) { return net.DialTimeout("tcp", p.Server, waitTimeout) })
	rig.Must(t, err)
	if p.Transport == "tls" {
		stream = tls.Client(stream, &tls.Config{InsecureSkipVerify: true}) // the server is the test's own
	}

	p.disconnect()
	p.stream.Store(&stream)
	go p.receiveStream(bufio.NewReader(stream))
}

// acceptStreams has each connection that the server opens replace the earlier one.
func (p *Phone) acceptStreams(t testing.TB) {
	t.Helper()
	listener, err := inside.Namespace(p.Namespace, func() (net.Listener, error) { return net.Listen("tcp", p.Addr()) })
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })

	go func() {
		for {
			stream, err := listener.Accept()
			if err != nil {
				return
			}
			p.disconnect()
			p.stream.Store(&stream)
			go p.receiveStream(bufio.NewReader(stream))
		}
	}()
}

func (p *Phone) disconnect() {
	if stream := p.stream.Load(); stream != nil {
		_ = (*stream).Close()
	}
}

func (p *Phone) receiveStream(reader *bufio.Reader) {
	for {
		data, err := readMessage(reader)
		if err != nil {
			return
		}
		p.take(data, p.server)
	}
}

// readMessage cuts one message from a stream, by its Content-Length (RFC 3261 section 18.3).
func readMessage(reader *bufio.Reader) ([]byte, error) {
	head, length := "", 0
	for !strings.HasSuffix(head, "\r\n\r\n") {
		line, err := reader.ReadString('\n')
		if err != nil {
			return nil, err
		}

		head = strings.TrimLeft(head+line, "\r\n")
		if value, found := strings.CutPrefix(strings.ToLower(line), "content-length:"); found {
			length, _ = strconv.Atoi(strings.TrimSpace(value))
		}
	}

	body := make([]byte, length)
	_, err := io.ReadFull(reader, body)
	return append([]byte(head), body...), err
}

// ownAddress is what the phone calls itself.
func (p *Phone) ownAddress() string {
	if p.Transport == "" || p.Listens {
		return p.Addr()
	}
	return privateAddress
}

// sentBy is the protocol and the address of the phone's Via.
func (p *Phone) sentBy() string {
	return "SIP/2.0/" + strings.ToUpper(cmp.Or(p.Transport, "udp")) + " " + p.ownAddress()
}

func (p *Phone) contact() string {
	if p.Transport == "" {
		return p.Addr()
	}
	return p.ownAddress() + ";transport=" + p.Transport
}
