// Package redis runs a Redis server for one test.
package redis

import (
	"os/exec"
	"strconv"
	"testing"

	"pbxmate/test/rig"
)

// Server keeps nothing on disk. Kill ends it.
type Server struct {
	*rig.Process
	port string
}

// Start serves on a free loopback port.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{port: strconv.Itoa(rig.FreePort(t))}
	s.Resume(t)
	return s
}

// URL is the server's address.
func (s *Server) URL() string { return "redis://127.0.0.1:" + s.port }

// Resume serves again, empty, after Kill.
func (s *Server) Resume(t testing.TB) {
	t.Helper()
	s.Process = rig.Start(t, exec.Command(rig.Tool(t, "redis-server"),
		"--bind", "127.0.0.1", "--port", s.port, "--save", "", "--dir", t.TempDir()))
	s.WaitFor(t, "Ready to accept connections")
}
