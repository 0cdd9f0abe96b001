package api

import (
	"context"
	"crypto/sha256"
	"net/http"
	"reflect"
	"strings"
)

// tokenDigest stands for a token, so that the time of a look-up says nothing about it.
type tokenDigest [sha256.Size]byte

func digestOf(token string) tokenDigest { return sha256.Sum256([]byte(token)) }

// issuedToken is a token that is accepted.
type issuedToken struct {
	grant  Grant
	valid  context.Context // ends when the token is revoked, and with it the requests in progress
	revoke context.CancelFunc
}

// tokenTable is never changed. A reload swaps it.
type tokenTable map[tokenDigest]*issuedToken

// SetClients accepts these validated clients and api.token from now on.
// A client that is gone or has changed loses its requests in progress, such as a trace.
func (s *Server) SetClients(clients []ClientSettings) {
	grants := map[tokenDigest]Grant{digestOf(s.token.Reveal()): {Name: mainClient, Scopes: []Scope{Admin}}}
	for _, client := range clients {
		grants[digestOf(client.Token.Reveal())] = Grant{Name: client.Name, Scopes: client.Scopes, Domains: client.Domains}
	}

	previous, next := *s.tokens.Load(), tokenTable{}
	for digest, grant := range grants {
		token := previous[digest]
		if token == nil || !reflect.DeepEqual(token.grant, grant) {
			token = &issuedToken{grant: grant}
			token.valid, token.revoke = context.WithCancel(context.Background())
		}
		next[digest] = token
	}
	s.tokens.Store(&next)

	for digest, token := range previous {
		if next[digest] != token {
			token.revoke()
		}
	}
}

// tokenOf finds the request's bearer token (RFC 6750 section 2.1). It is nil for a stranger.
func (s *Server) tokenOf(r *http.Request) *issuedToken {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil
	}
	return (*s.tokens.Load())[digestOf(token)]
}

// serve runs a request under the token's grant, for as long as the token is valid.
func (t *issuedToken) serve(handler http.Handler, w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(context.WithValue(r.Context(), grantKey{}, t.grant))
	defer cancel()
	stopWatching := context.AfterFunc(t.valid, cancel)
	defer stopWatching()

	handler.ServeHTTP(w, r.WithContext(ctx))
}
