// Package api is the daemon's HTTP interface: its server, its settings and its client.
package api

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"pbxmate/conf"
)

// Server serves the routes that the parts add to it.
type Server struct {
	address  string
	token    conf.Secret
	mux      *http.ServeMux
	listener net.Listener
}

// NewServer makes a server whose only open route is /healthz.
func NewServer(settings Settings, stateDir string) (*Server, error) {
	s := &Server{address: settings.Listen, token: settings.Token, mux: http.NewServeMux()}
	if s.token == "" {
		var err error
		if s.token, err = conf.StoredSecret(tokenPath(stateDir)); err != nil {
			return nil, fmt.Errorf("API token: %w", err)
		}
	}
	s.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte("ok\n"))
	})
	return s, nil
}

// Handle adds a route behind the token. The pattern is http.ServeMux's, with its method.
func (s *Server) Handle(pattern string, handler http.Handler) { s.mux.Handle(pattern, handler) }

// ServeHTTP asks for the token before routing, so that strangers do not learn which routes exist.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	valid := strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare([]byte(token), []byte(s.token.Reveal())) == 1
	if !valid && r.URL.Path != "/healthz" {
		w.Header().Set("WWW-Authenticate", "Bearer")
		WriteError(w, Errorf(http.StatusUnauthorized, "send the API token as Authorization: Bearer TOKEN"))
		return
	}
	s.mux.ServeHTTP(w, r)
}

// Listen opens the socket.
func (s *Server) Listen() (err error) {
	if s.listener, err = net.Listen("tcp", s.address); err != nil {
		return fmt.Errorf("api.listen: %w", err)
	}
	return nil
}

// Addr is the address that Listen opened.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Run serves until ctx ends.
func (s *Server) Run(ctx context.Context) error {
	server := &http.Server{
		Handler:           s,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
