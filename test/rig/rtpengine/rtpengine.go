// Package rtpengine runs a real rtpengine, without its kernel module, for one test.
package rtpengine

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/sipedge/media/ng"
	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
)

// Options change how it runs. The zero value gives one on the loopback.
type Options struct {
	Namespace  string   // a network namespace to run in; the ng port is on its loopback
	Interfaces []string // as for --interface; default a loopback address of its own
	Port       int      // of ng; default a free one
	Args       []string
}

// Server is a running rtpengine.
type Server struct {
	*rig.Process
	Options
	client *ng.Client
}

// Start waits until it answers.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	s := &Server{Options: options}
	s.Port = cmp.Or(s.Port, rig.FreePort(t))
	if s.Interfaces == nil {
		s.Interfaces = []string{fmt.Sprintf("127.2.%d.%d", s.Port>>8, s.Port&0xff|1)} // two servers would share a port silently
	}

	s.client = ng.NewClient("udp", s.HostPort(), slog.New(slog.DiscardHandler))
	t.Cleanup(s.client.Close)
	_, err := inside.Namespace(s.Namespace, func() (bool, error) { return true, s.client.Dial(t.Context()) })
	rig.Must(t, err)

	s.Restart(t)
	return s
}

// Restart kills it if it runs, which loses its sessions.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	if s.Process != nil {
		s.Kill()
	}

	args := []string{
		rig.Tool(t, "rtpengine"), "--config-file=none", "--table=-1", "--foreground", "--log-stderr", "--log-level=4",
		"--listen-ng=" + s.HostPort(), "--port-min=10000", "--port-max=29999", "--num-threads=2",
		"--timeout=3600", // so that it hides no missing delete
	}
	for _, name := range s.Interfaces {
		args = append(args, "--interface="+name)
	}
	if s.Namespace != "" {
		args = append([]string{rig.Tool(t, "ip"), "netns", "exec", s.Namespace}, args...)
	}

	s.Process = rig.Start(t, exec.Command(args[0], append(args[1:], s.Args...)...))
	s.Ask(t, ng.NewCommand("ping", 0))
}

// Freeze returns when every thread has stopped. SIGCONT lets it go on.
func (s *Server) Freeze(t testing.TB) {
	t.Helper()
	s.Signal(syscall.SIGSTOP)
	rig.Eventually(t, "rtpengine has stopped", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", s.Pid()))
		return !slices.ContainsFunc(threads, func(path string) bool {
			stat, _ := os.ReadFile(path)
			return !strings.Contains(string(stat), ") T ")
		})
	})
}

// HostPort is its ng port.
func (s *Server) HostPort() string { return "127.0.0.1:" + strconv.Itoa(s.Port) }

// Table is its [[rtpengine]] table, to which keys can be added.
func (s *Server) Table() string {
	return fmt.Sprintf("[[rtpengine]]\naddress = \"udp:%s\"\n", s.HostPort())
}

// Ask ends the test unless the command succeeds.
func (s *Server) Ask(t testing.TB, command *ng.Command) (reply ng.Value) {
	t.Helper()
	result := make(chan error)
	s.client.Send(command, ng.Wait{Timeout: time.Minute}, func(value ng.Value, err error) {
		reply = value
		result <- err
	})
	rig.Must(t, <-result)
	return reply
}

// Sessions lists the first thousand of its Call-IDs.
func (s *Server) Sessions(t testing.TB) (callIDs []string) {
	t.Helper()
	command := ng.NewCommand("list", 0)
	command.Int("limit", 1000)
	for callID := range s.Ask(t, command).Get("calls").Items() {
		callIDs = append(callIDs, callID.Text())
	}
	return callIDs
}

// WaitSessions waits until it has this many.
func (s *Server) WaitSessions(t testing.TB, count int) {
	t.Helper()
	var last []string
	defer func() {
		if len(last) != count {
			t.Log("its sessions:", last)
		}
	}()

	rig.Eventually(t, fmt.Sprint("rtpengine has ", count, " sessions"), func() bool {
		last = s.Sessions(t)
		return len(last) == count
	})
}
