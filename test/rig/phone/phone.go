// Package phone is a SIP phone that a test plays: over UDP, TCP or TLS, with PCMU audio in RTP or SRTP.
package phone

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
)

// Options describe a phone.
type Options struct {
	Namespace string // a network namespace to open its sockets in
	Host      string // default 127.0.0.1
	Port      int    // default: a free one
	Server    string // host:port, where its requests go
	Domain    string // default: Server
	User      string
	Name      string // the display name in From, written between quotes as it is
	Password  string
	Tone      int  // in hertz, what it says on each call; default 440
	Mute      bool // it sends no audio, which makes many calls cheap

	Transport string // "tcp" or "tls"; default UDP
	Listens   bool   // with "tcp", it is not behind NAT, and takes connections
	SRTP      bool
}

// Phone makes and takes calls until the test ends.
type Phone struct {
	Options
	socket   *net.UDPConn
	stream   atomic.Pointer[net.Conn] // with a Transport
	server   netip.AddrPort
	incoming chan *Session
	closed   chan struct{}

	mu       sync.Mutex // also guards its calls and lamps
	calls    map[string]*Session
	lamps    map[string]*Lamp
	waiting  map[string]chan *Message // by transaction
	answered map[string][]byte        // the last response, by transaction
}

// New opens the phone's socket.
func New(t testing.TB, options Options) *Phone {
	t.Helper()
	options.Host, options.Domain = cmp.Or(options.Host, "127.0.0.1"), cmp.Or(options.Domain, options.Server)
	options.User, options.Tone = cmp.Or(options.User, "phone"), cmp.Or(options.Tone, 440)
	p := &Phone{
		Options: options, incoming: make(chan *Session, 1024), closed: make(chan struct{}),
		calls: map[string]*Session{}, lamps: map[string]*Lamp{}, waiting: map[string]chan *Message{}, answered: map[string][]byte{},
	}
	var err error
	if p.Server != "" {
		p.server, err = netip.ParseAddrPort(p.Server)
		rig.Must(t, err)
	}
	p.socket, err = p.listen(p.Port)
	rig.Must(t, err)
	p.Port = p.socket.LocalAddr().(*net.UDPAddr).Port
	go p.receive()
	t.Cleanup(p.close)
	if p.Transport != "" {
		p.Connect(t)
	}
	if p.Listens {
		p.acceptStreams(t)
	}
	return p
}

// Addr is the phone's host:port.
func (p *Phone) Addr() string { return p.socket.LocalAddr().String() }

// Register registers for an hour.
func (p *Phone) Register(t testing.TB) {
	t.Helper()
	d := p.newDialog(p.User)
	d.target = "sip:" + p.Domain
	d.mustRequest(t, "REGISTER", "", "Expires: 3600")
}

// Incoming waits for the next call that rings this phone.
func (p *Phone) Incoming(t testing.TB) *Session {
	t.Helper()
	select {
	case call := <-p.incoming:
		return call
	case <-time.After(waitTimeout):
		t.Fatalf("%s did not ring", p.User)
		return nil
	}
}

// Rings delivers the calls that Incoming has not taken.
func (p *Phone) Rings() <-chan *Session { return p.incoming }

func (p *Phone) listen(port int) (*net.UDPConn, error) {
	return inside.Namespace(p.Namespace, func() (*net.UDPConn, error) {
		return net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(p.Host), Port: port})
	})
}

// close hangs up without waiting, so that a server that outlives the phone keeps no call.
func (p *Phone) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, call := range p.calls {
		if call.established && !call.ended {
			call.sequence++
			p.send(call.format("BYE", call.sequence, rand.Text(), ""), call.peer)
		}
		call.end()
	}
	close(p.closed)
	_ = p.socket.Close()
	p.disconnect()
}

func (p *Phone) send(data []byte, to netip.AddrPort) {
	if stream := p.stream.Load(); stream != nil {
		_, _ = (*stream).Write(data)
		return
	}
	_, _ = p.socket.WriteToUDPAddrPort(data, to) // a loss is what retransmission is for
}

func (p *Phone) receive() {
	buffer := make([]byte, 65535)
	for {
		n, from, err := p.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		p.take(buffer[:n], from)
	}
}

func (p *Phone) take(data []byte, from netip.AddrPort) {
	if m, err := parse(data); err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.dispatch(m, from)
	}
}

func (p *Phone) dispatch(m *Message, from netip.AddrPort) {
	call, lamp := p.calls[m.Header("Call-ID")], p.lamps[m.Header("Call-ID")]
	switch {
	case m.Status != 0:
		if call != nil {
			call.onResponse(m)
		}
		select {
		case p.waiting[m.transaction()] <- m:
		default:
		}
	case m.Method == "ACK":
		if call != nil {
			call.onAck(m)
		}
	case p.answered[m.transaction()] != nil:
		p.send(p.answered[m.transaction()], from)
	case call != nil:
		call.onRequest(m, from)
	case m.Method == "INVITE" && tagOf(m.Header("To")) == "":
		p.ring(m, from)
	case lamp != nil:
		lamp.onNotify(m)
		p.respond(m, from, statusOK, "", "")
	case slices.Contains([]string{"OPTIONS", "NOTIFY"}, m.Method):
		p.respond(m, from, statusOK, rand.Text(), "")
	default:
		p.respond(m, from, statusCallDoesNotExist, rand.Text(), "")
	}
}

func (p *Phone) respond(request *Message, to netip.AddrPort, status int, tag, body string) []byte {
	var headers []string
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		for _, value := range request.header.Values(name) {
			if name == "To" && tagOf(value) == "" {
				value += ";tag=" + tag
			}
			headers = append(headers, name+": "+value)
		}
	}
	data := format(fmt.Sprintf("SIP/2.0 %d Reply", status), append(headers, p.ownHeaders()...), body)
	p.answered[request.transaction()] = data
	p.send(data, to)
	return data
}

func (p *Phone) ownHeaders() []string {
	return []string{
		fmt.Sprintf("Contact: <sip:%s@%s>", p.User, p.contact()), "User-Agent: unbranded test phone",
		"Allow: INVITE, ACK, BYE, CANCEL, OPTIONS, UPDATE, INFO, REFER, NOTIFY", "Supported: replaces",
	}
}

// locked reads the phone's state.
func locked[T any](p *Phone, read func() T) T {
	p.mu.Lock()
	defer p.mu.Unlock()
	return read()
}
