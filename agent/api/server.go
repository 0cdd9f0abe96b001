// Package api is the daemon's HTTP interface: its server, its settings and its client.
package api

import (
	"context"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"pbxmate/internal/conf"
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
	certificate atomic.Pointer[tls.Certificate]
	mux         *http.ServeMux
	routes      []Route
	page        Page
	serving     chan struct{} // holds one for each request in progress
	listener    net.Listener

	Unauthorized, Throttled atomic.Uint64
}

// Page writes the status page, which holds no data, with the given HTTP status.
type Page func(w http.ResponseWriter, status int)

// NewServer makes a server whose only open route is /healthz.
func NewServer(settings Settings, stateDir string, page Page, log *slog.Logger) (_ *Server, err error) {
	s := &Server{settings: settings, log: log, token: settings.Token, mux: http.NewServeMux(), page: page, serving: make(chan struct{}, settings.MaxRequests)}
	if s.token == "" {
		if s.token, err = conf.StoredSecret(tokenPath(stateDir)); err != nil {
			return nil, fmt.Errorf("API token: %w", err)
		}
	}
	s.Handle("GET /healthz", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) }))
	s.Handle("GET /{$}", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { page(w, http.StatusOK) }))
	s.Handle("GET /v1/openapi.json", http.HandlerFunc(serveOpenAPI))
	return s, s.RenewCertificate()
}

// RenewCertificate reads the certificate's files again, if there is TLS.
func (s *Server) RenewCertificate() error {
	if s.settings.TLSCertificate == "" {
		return nil
	}
	certificate, err := s.settings.certificate()
	if err != nil {
		return fmt.Errorf("api.tls_certificate: %w", err)
	}
	s.certificate.Store(certificate)
	return nil
}

// ServeHTTP asks for the token before routing, so that strangers do not learn which routes exist.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if r.URL.Path == "/healthz" {
		s.mux.ServeHTTP(w, r)
		return
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare([]byte(token), []byte(s.token.Reveal())) != 1 {
		s.refuse(w, r)
		return
	}
	select {
	case s.serving <- struct{}{}:
		defer func() { <-s.serving }()
		r.Body = http.MaxBytesReader(w, r.Body, maxRequestBytes)
		s.mux.ServeHTTP(w, r)
	default:
		s.Throttled.Add(1)
		w.Header().Set("Retry-After", "1")
		WriteError(w, Errorf(http.StatusTooManyRequests, "%d requests are in progress, which is api.max_requests", cap(s.serving)))
	}
}

func (s *Server) refuse(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("WWW-Authenticate", "Bearer")
	w.Header().Set("Connection", "close")
	if r.URL.Path == "/" {
		s.page(w, http.StatusUnauthorized) // a browser cannot send the token until the page has asked for it
		return
	}
	s.Unauthorized.Add(1)
	WriteError(w, Errorf(http.StatusUnauthorized, "send the API token as Authorization: Bearer TOKEN"))
}

// Listen opens the socket.
func (s *Server) Listen() error {
	socket, err := net.Listen("tcp", s.settings.Listen)
	if err != nil {
		return fmt.Errorf("api.listen: %w", err)
	}
	s.listener = netutil.LimitListener(deadlineListener{socket}, connectionsPerRequest*cap(s.serving))
	if s.certificate.Load() != nil {
		s.listener = tls.NewListener(s.listener, &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
		})
	} else if !socket.Addr().(*net.TCPAddr).IP.IsLoopback() {
		s.log.Warn("the API token crosses the network unencrypted; set api.tls_certificate and api.tls_key", "listen", s.settings.Listen)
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
		ReadTimeout:       stallTimeout,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(serverLog{s.log.Handler()}, slog.LevelError),
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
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

// deadlineListener drops a client that stops reading. http.Server's WriteTimeout would cut a healthy trace too.
type deadlineListener struct{ net.Listener }

func (l deadlineListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return deadlineConn{conn}, nil
}

type deadlineConn struct{ net.Conn }

func (c deadlineConn) Write(data []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(stallTimeout))
	return c.Conn.Write(data)
}
