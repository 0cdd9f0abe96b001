package phone

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/icholy/digest"
)

const (
	retransmitEvery = 500 * time.Millisecond
	waitTimeout     = time.Minute // only keeps a broken test from hanging
)

// dialog sends the requests of one Call-ID.
type dialog struct {
	phone         *Phone
	id            string
	local, remote string // From and To
	target        string
	routes        []string
	peer          netip.AddrPort
	sequence      int
	branch        string // of the last INVITE
}

func (p *Phone) newDialog(number string) dialog {
	target := fmt.Sprintf("sip:%s@%s", number, p.Domain)
	return dialog{
		phone: p, id: rand.Text(), target: target, remote: "<" + target + ">", peer: p.server,
		local: fmt.Sprintf(`"%s" <sip:%s@%s>;tag=%s`, p.Name, p.User, p.Domain, rand.Text()),
	}
}

func (d *dialog) format(method string, sequence int, branch, body string, extra ...string) []byte {
	headers := []string{
		fmt.Sprintf("Via: %s;rport;branch=z9hG4bK%s", d.phone.sentBy(), branch), "Max-Forwards: 70",
		"From: " + d.local, "To: " + d.remote, "Call-ID: " + d.id, fmt.Sprintf("CSeq: %d %s", sequence, method),
	}
	for _, route := range d.routes {
		headers = append(headers, "Route: "+route)
	}
	return format(method+" "+d.target+" SIP/2.0", slices.Concat(headers, d.phone.ownHeaders(), extra), body)
}

func (d *dialog) mustRequest(t testing.TB, method, body string, headers ...string) {
	t.Helper()
	response, err := d.request(method, body, headers...)
	isPassing := func(status int) bool {
		return isGlare(status) || method == "REGISTER" && status == statusServiceUnavailable
	}
	for tries := 0; err == nil && isPassing(response.Status) && tries < 10; tries++ {
		time.Sleep(retransmitEvery)
		response, err = d.request(method, body, headers...)
	}
	if err != nil {
		t.Fatalf("%s of %s: %v", method, d.phone.User, err)
	}
	if isFailure(response.Status) {
		t.Fatalf("%s of %s was answered with %d", method, d.phone.User, response.Status)
	}
}

// request returns the final response, after answering one challenge.
func (d *dialog) request(method, body string, headers ...string) (*Message, error) {
	response, err := d.transact(method, body, headers)
	if err != nil || d.phone.Password == "" || !isChallenge(response.Status) {
		return response, err
	}
	asked, answer := "WWW-Authenticate", "Authorization: "
	if response.Status == statusProxyAuthenticationRequired {
		asked, answer = "Proxy-Authenticate", "Proxy-Authorization: "
	}
	challenge, err := digest.ParseChallenge(response.Header(asked))
	if err != nil {
		return nil, err
	}
	target := locked(d.phone, func() string { return d.target })
	credentials, err := digest.Digest(challenge, digest.Options{
		Method: method, URI: target, Username: d.phone.User, Password: d.phone.Password, Count: 1,
	})
	if err != nil {
		return nil, err
	}
	return d.transact(method, body, append(slices.Clone(headers), answer+credentials.String()))
}

func (d *dialog) transact(method, body string, headers []string) (*Message, error) {
	p, responses, branch := d.phone, make(chan *Message, 16), rand.Text()
	p.mu.Lock()
	d.sequence++
	if method == "INVITE" {
		d.branch = branch
	}
	data := d.format(method, d.sequence, branch, body, headers...)
	p.waiting[fmt.Sprintf("%s %d %s", d.id, d.sequence, method)] = responses
	p.mu.Unlock()

	p.send(data, d.peer)
	retransmit, giveUp := time.Tick(retransmitEvery), time.After(waitTimeout)
	for {
		select {
		case response := <-responses:
			if isFinal(response.Status) {
				return response, nil
			}
			retransmit = nil
		case <-retransmit:
			p.send(data, d.peer)
		case <-giveUp:
			return nil, errors.New("no final response")
		case <-p.closed:
			return nil, errors.New("the phone is closed")
		}
	}
}
