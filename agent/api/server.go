// Package api is the daemon's HTTP interface: its server, its settings and its client.
package api

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
)

const (
	maxHeaderBytes        = 16 << 10
	connectionsPerRequest = 4 // a browser keeps several open
	stallTimeout          = 30 * time.Second
)

// Server serves the routes that the parts add to it.
type Server struct {
	settings    Settings
	log         *slog.Logger
	token       conf.Secret
	tokens      atomic.Pointer[tokenTable]
	certificate atomic.Pointer[tls.Certificate]
	mux         *http.ServeMux
	routes      []Route
	page        Page
	serving     chan struct{} // holds one for each request in progress
	listener    net.Listener

	Unauthorized, Forbidden, Throttled atomic.Uint64
}

// Page writes the status page, which holds no data, with the given HTTP status.
type Page func(w http.ResponseWriter, status int)

// NewServer makes a server whose only open route is /healthz.
func NewServer(settings Settings, stateDir string, page Page, log *slog.Logger) (*Server, error) {
	s := &Server{
		settings: settings,
		log:      log,
		token:    settings.Token,
		mux:      http.NewServeMux(),
		page:     page,
		serving:  make(chan struct{}, settings.MaxRequests),
	}

	if s.token == "" {
		stored, err := conf.StoredSecret(tokenPath(stateDir))
		if err != nil {
			return nil, fmt.Errorf("API token: %w", err)
		}
		s.token = stored
	}

	s.tokens.Store(new(tokenTable))
	s.SetClients(settings.Clients)

	// These hold no data. The first is not guarded, and so needs no token at all.
	anyClient := PerTenant(Scopes...)
	s.add("GET /healthz", anyClient, nil, http.HandlerFunc(serveHealth))
	s.Handle("GET /{$}", anyClient, http.HandlerFunc(s.servePage))
	s.Handle("GET /v1/openapi.json", anyClient, http.HandlerFunc(serveOpenAPI))
	return s, s.RenewCertificate()
}

// ServeHTTP answers a panic with 500. If the reply has begun, it cuts the connection,
// so that the client does not take a part of the reply for the whole.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	r.Body = http.MaxBytesReader(w, r.Body, maxRequestBytes)

	reply := &trackedReply{ResponseWriter: w}
	err := fault.Daemon.Contain(s.log, func() { s.admit(reply, r) })
	if err == nil {
		return
	}

	if reply.begun {
		panic(http.ErrAbortHandler) // net/http's way to cut it, which logs nothing
	}
	WriteError(w, err)
}

// admit asks for the token before routing, so that strangers do not learn which routes exist.
func (s *Server) admit(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/healthz" {
		s.mux.ServeHTTP(w, r)
		return
	}
	token := s.tokenOf(r)
	if token == nil {
		s.refuseStranger(w, r)
		return
	}

	select {
	case s.serving <- struct{}{}:
		defer func() { <-s.serving }()
		token.serve(s.mux, w, r)
	default:
		s.refuseExcess(w)
	}
}

func (s *Server) refuseStranger(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("WWW-Authenticate", "Bearer")
	w.Header().Set("Connection", "close")
	if r.URL.Path == "/" {
		s.page(w, http.StatusUnauthorized) // a browser cannot send the token until the page has asked for it
		return
	}

	s.Unauthorized.Add(1)
	WriteError(w, Errorf(http.StatusUnauthorized, "send the API token as Authorization: Bearer TOKEN"))
}

func (s *Server) refuseExcess(w http.ResponseWriter) {
	s.Throttled.Add(1)
	w.Header().Set("Retry-After", "1")
	WriteError(w, Errorf(http.StatusTooManyRequests,
		"%d requests are in progress, which is api.max_requests", s.settings.MaxRequests))
}

// Run serves until ctx ends.
func (s *Server) Run(ctx context.Context) error {
	server := &http.Server{
		Handler:           s,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       stallTimeout,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(serverLog{s.log.Handler()}, slog.LevelError),
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}

	stopWatching := context.AfterFunc(ctx, func() { _ = server.Close() })
	defer stopWatching()

	if err := server.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// serverLog drops failed handshakes, with which any stranger could fill the log.
type serverLog struct{ slog.Handler }

func (l serverLog) Handle(ctx context.Context, r slog.Record) error {
	if strings.Contains(r.Message, "TLS handshake error") {
		return nil
	}
	return l.Handler.Handle(ctx, r)
}

// trackedReply notes whether any of the reply has been written.
type trackedReply struct {
	http.ResponseWriter
	begun  bool
	status int // zero unless it was set
}

func (t *trackedReply) WriteHeader(status int) {
	t.begun = true
	t.status = status
	t.ResponseWriter.WriteHeader(status)
}

func (t *trackedReply) Write(data []byte) (int, error) {
	t.begun = true
	return t.ResponseWriter.Write(data)
}

// Unwrap lets http.ResponseController reach the connection.
func (t *trackedReply) Unwrap() http.ResponseWriter { return t.ResponseWriter }

// FlushError is what http.ResponseController calls.
func (t *trackedReply) FlushError() error {
	t.begun = true
	return http.NewResponseController(t.ResponseWriter).Flush()
}
