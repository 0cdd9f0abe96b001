package register

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// sent is one REGISTER, as the carrier got it.
type sent struct {
	*sip.Message
	to       string
	at       time.Time
	accepted bool
}

// carrier is a Sender with a registrar behind it, which checks credentials and CSeq.
type carrier struct {
	t             *testing.T
	authenticator *digest.Authenticator

	mu         sync.Mutex
	answer     func(sent) *sip.Message // before the registrar; nil passes the request on
	grant      int                     // at most; zero is as asked
	via        sip.Params
	password   conf.Secret
	broken     bool // the connection
	pingPanics bool
	requests   []sent
	pings      int
	bindings   map[string]time.Time
	cseqs      map[string]uint32
	lapses     int // of bindings that were refreshed too late
}

var silence = new(sip.Message)

func newCarrier(t *testing.T) *carrier {
	return &carrier{t: t, authenticator: digest.NewAuthenticator("another realm"), password: "pw", bindings: map[string]time.Time{}, cseqs: map[string]uint32{}}
}

func (c *carrier) Contact(sip.Endpoint, netip.AddrPort) (sip.URI, error) {
	return sip.URI{Scheme: "sip", Host: "10.0.0.5", Port: 5070}, nil
}

func (c *carrier) Ping(sip.Endpoint, netip.AddrPort) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pings++
	if c.pingPanics {
		panic("planted")
	}
	if c.broken {
		return errors.New("closed")
	}
	return nil
}

func (c *carrier) Send(ctx context.Context, request *sip.Message, to sip.Endpoint, _ netip.AddrPort) (*sip.Message, error) {
	time.Sleep(30 * time.Millisecond)
	response := c.receive(request, to)
	if response == silence {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return response, nil
}

func (c *carrier) receive(request *sip.Message, to sip.Endpoint) *sip.Message {
	c.mu.Lock()
	defer c.mu.Unlock()

	got := sent{Message: request.Clone(), to: to.Addr.Addr().String(), at: time.Now()}
	got.Push(sip.Via, "SIP/2.0/UDP 10.0.0.5:5070"+string(c.via))
	response := c.respond(got)
	got.accepted = response.Status == sip.StatusOK
	c.requests, c.broken = append(c.requests, got), false
	return response
}

func (c *carrier) respond(request sent) *sip.Message {
	cseq, _ := request.CSeq()
	if last := c.cseqs[request.Get(sip.CallID)]; cseq <= last || cseq >= 1<<31 {
		c.t.Errorf("CSeq %d after %d", cseq, last)
	}
	c.cseqs[request.Get(sip.CallID)] = cseq
	if c.answer != nil {
		response := c.answer(request)
		if response != nil {
			return response
		}
	}
	verdict := c.authenticator.Check(request.Message, digest.Credentials{Username: "acct", Password: c.password})
	if verdict != digest.Valid {
		return request.reply(sip.StatusProxyAuthenticationRequired, "Proxy-Authenticate", c.authenticator.Challenge(request.Message, verdict))
	}
	contact := request.Address(sip.Contact).URI.String()
	expires, _ := strconv.Atoi(request.Header("Expires"))
	if c.grant > 0 {
		expires = min(expires, c.grant)
	}
	if end, ok := c.bindings[contact]; ok && end.Before(time.Now()) {
		c.lapses++
	}
	c.bindings[contact] = time.Now().Add(time.Duration(expires) * time.Second)
	if expires == 0 {
		delete(c.bindings, contact)
	}
	return request.reply(sip.StatusOK, "Contact", "<sip:acct@10.9.9.9>;expires=9999, <"+contact+">;expires="+strconv.Itoa(expires))
}

func (s sent) reply(status int, header, value string) *sip.Message {
	response := s.Response(status, "Reason", "tag")
	if header != "" {
		response.Add(header, value)
	}
	return response
}

// change edits the carrier while nothing else runs.
func (c *carrier) change(edit func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	edit()
}

// during lets time pass, and returns the requests that were sent in it.
func (c *carrier) during(length time.Duration) (requests []sent) {
	time.Sleep(length)
	synctest.Wait()
	c.change(func() { requests, c.requests = c.requests, nil })
	return requests
}

func (c *carrier) expectBindings(want ...string) {
	c.t.Helper()
	var got []string
	c.change(func() {
		for contact, end := range c.bindings {
			if end.After(time.Now()) {
				got = append(got, contact)
			}
		}
	})
	slices.Sort(got)
	if !slices.Equal(got, want) {
		c.t.Errorf("the carrier holds %q, want %q", got, want)
	}
}

func accepted(requests []sent) []sent {
	return slices.DeleteFunc(slices.Clone(requests), func(s sent) bool { return !s.accepted })
}

// acme is a trunk with a few more keys, or other values.
func acme(t *testing.T, edits ...func(*trunk.Trunk)) []*trunk.Trunk {
	t.Helper()
	made := &trunk.Trunk{Name: "acme", Domain: "acme.example", Account: trunk.Account{Username: "acct", Password: "pw"}}
	made.Register, made.Addresses = true, []sip.URI{{Scheme: "sip", Host: "10.1.0.1"}}
	for _, edit := range edits {
		edit(made)
	}
	if err := conf.Check(made.Validate); err != nil {
		t.Fatal(err)
	}
	return []*trunk.Trunk{made}
}

// start runs an active client until stop is called or the test ends.
func (c *carrier) start(trunks []*trunk.Trunk) (_ *Client, stop func()) {
	r := New(c, resolve.New(resolve.Settings{}), "secret", slog.New(slog.DiscardHandler))
	r.Configure(trunks)
	r.SetActive(true)
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	c.t.Cleanup(stop)
	return r, stop
}

func scenario(t *testing.T, name string, run func(*testing.T, *carrier)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(t, newCarrier(t)) }) })
}
