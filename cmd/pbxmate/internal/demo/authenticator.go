package demo

import (
	"crypto/rand"
	"crypto/subtle"

	"github.com/emiago/sipgo/sip"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/icholy/digest"
)

const (
	realm     = "carrier.example"
	maxNonces = 1024
)

// authenticator challenges requests as a proxy does (RFC 3261 section 22.3).
type authenticator struct {
	username string
	password string
	nonces   *lru.Cache[string, struct{}] // issued, and not used yet
}

func newAuthenticator(username, password string) *authenticator {
	nonces, _ := lru.New[string, struct{}](maxNonces) // fails only for a size under 1
	return &authenticator{username: username, password: password, nonces: nonces}
}

// authenticate returns the challenge to send, or nil when the request has the right credentials.
func (a *authenticator) authenticate(request *sip.Request) *sip.Response {
	for _, header := range request.GetHeaders("Proxy-Authorization") {
		credentials, err := digest.ParseCredentials(header.Value())
		if err != nil || !a.areRight(credentials, request) {
			continue
		}

		wasUnused := a.nonces.Remove(credentials.Nonce)
		if wasUnused {
			return nil
		}
		return a.challenge(request, true)
	}
	return a.challenge(request, false)
}

// areRight works the digest out again, with the client's own nonce count and cnonce.
func (a *authenticator) areRight(given *digest.Credentials, request *sip.Request) bool {
	// The digest must be for this Request-URI (RFC 7616 section 3.4.6).
	var uri sip.Uri
	err := sip.ParseUri(given.URI, &uri)
	if err != nil || uri.String() != request.Recipient.String() {
		return false
	}

	want, err := digest.Digest(challengeWith(given.Nonce), digest.Options{
		Method:   request.Method.String(),
		URI:      given.URI,
		Username: a.username,
		Password: a.password,
		Count:    given.Nc,
		Cnonce:   given.Cnonce,
	})
	if err != nil || given.Username != a.username || given.Realm != realm {
		return false
	}
	return subtle.ConstantTimeCompare([]byte(given.Response), []byte(want.Response)) == 1
}

// challenge issues a nonce. A stale challenge says that only the last nonce was wrong (RFC 7616 section 3.3).
func (a *authenticator) challenge(request *sip.Request, stale bool) *sip.Response {
	challenge := challengeWith(rand.Text())
	challenge.Stale = stale
	a.nonces.Add(challenge.Nonce, struct{}{})

	response := sip.NewResponseFromRequest(request, sip.StatusProxyAuthRequired, "Proxy Authentication Required", nil)
	response.AppendHeader(sip.NewHeader("Proxy-Authenticate", challenge.String()))
	return response
}

func challengeWith(nonce string) *digest.Challenge {
	return &digest.Challenge{Realm: realm, Nonce: nonce, QOP: []string{"auth"}, Algorithm: "MD5"}
}
