package api

import (
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"golang.org/x/net/netutil"
)

// Listen opens the socket.
func (s *Server) Listen() error {
	socket, err := net.Listen("tcp", s.settings.Listen)
	if err != nil {
		return fmt.Errorf("api.listen: %w", err)
	}
	s.listener = netutil.LimitListener(deadlineListener{socket}, connectionsPerRequest*s.settings.MaxRequests)

	if s.certificate.Load() != nil {
		s.listener = tls.NewListener(s.listener, &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
		})
		return nil
	}

	if !socket.Addr().(*net.TCPAddr).IP.IsLoopback() {
		s.log.Warn("the API token crosses the network unencrypted; set api.tls_certificate and api.tls_key",
			"listen", s.settings.Listen)
	}
	return nil
}

// Addr is the address that Listen opened.
func (s *Server) Addr() string { return s.listener.Addr().String() }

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
