// Package freeswitch runs a real FreeSWITCH, with a minimal configuration, for one test.
package freeswitch

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"text/template"
	"time"

	"pbxmate/esl"
	"pbxmate/test/rig"
	"pbxmate/test/rig/inside"
)

// Password is that of the event socket and of every user.
const Password = "test-password"

//go:embed freeswitch.xml.tmpl
var configTemplate string

// Params are the <param> elements of one table, by name.
type Params map[string]string

// Options change how FreeSWITCH runs. The zero value gives one on free loopback ports.
type Options struct {
	Namespace    string // a network namespace to run in
	Host         string // for SIP and RTP; default 127.0.0.1
	InternalPort int    // the profile "internal": users, who must authenticate, in the context "default"
	ExternalPort int    // the profile "external": anyone, in the context "public"
	SocketHost   string // default 127.0.0.1
	SocketPort   int

	Dialplan       string              // the extensions of the context "default"
	PublicDialplan string              // the extensions of the context "public"
	Contexts       string              // further <context> elements
	Gateways       string              // <gateway> elements of the profile "external"
	Configurations string              // further <configuration> elements
	Users          map[string][]string // by domain; user 201 has the caller name "User 201"

	Globals  map[string]string // global variables, such as hold_music
	Core     Params            // of switch.conf, such as core-db-dsn and switchname
	Profile  Params            // of both profiles, such as track-calls and odbc-dsn
	ForUsers Params            // of the profile "internal" alone, such as tls
	Modules  []string          // beyond the usual ones; mod_pgsql is loaded when core-db-dsn needs it
}

// Server is a running FreeSWITCH.
type Server struct {
	*rig.Process
	Options        // with the defaults filled in
	Dir     string // holds its configuration and log
	binary  string
	dbDir   string
}

// Binary is $FREESWITCH_BIN, or freeswitch on PATH. Without one the test is skipped.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("FREESWITCH_BIN"); path != "" {
		return path
	}
	path, err := exec.LookPath("freeswitch")
	if err != nil {
		t.Skip("FreeSWITCH is not installed; put it on PATH or set FREESWITCH_BIN")
	}
	return path
}

// Start runs FreeSWITCH and waits until it takes calls.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	s := &Server{Options: options, binary: Binary(t), Dir: t.TempDir()}
	s.Host, s.SocketHost = cmp.Or(s.Host, "127.0.0.1"), cmp.Or(s.SocketHost, "127.0.0.1")
	for _, port := range []*int{&s.InternalPort, &s.ExternalPort, &s.SocketPort} {
		if *port == 0 {
			*port = rig.FreePort(t)
		}
	}
	// On a busy disk, creating its tables takes many seconds.
	s.dbDir = s.Dir
	if memory, err := os.MkdirTemp("/dev/shm", "pbxmate-test-"); err == nil {
		s.dbDir = memory
		t.Cleanup(func() { _ = os.RemoveAll(memory) })
	}
	s.Restart(t)
	return s
}

// Restart kills FreeSWITCH if it runs, and starts it with the same database and the current Options.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	if s.Process != nil {
		s.Kill()
	}
	s.writeConfig(t)
	// FreeSWITCH spends seconds on making a DTLS key, so all runs share one.
	certs := filepath.Join(os.TempDir(), fmt.Sprint("pbxmate-test-certs-", os.Geteuid()))
	rig.Must(t, os.MkdirAll(certs, 0o700))
	args := []string{s.binary, "-nf", "-nonat", "-nocal", "-np", "-c", "-db", s.dbDir, "-certs", certs}
	for _, folder := range []string{"conf", "log", "run", "temp", "recordings", "storage", "cache", "scripts"} {
		args = append(args, "-"+folder, s.Dir)
	}
	if s.Namespace != "" {
		args = append([]string{rig.Tool(t, "ip"), "netns", "exec", s.Namespace}, args...)
	}
	cmd := exec.Command(args[0], args[1:]...)
	_, err := cmd.StdinPipe() // its console must stay open and silent
	rig.Must(t, err)
	s.Process = rig.Start(t, cmd)
	rig.Eventually(t, "FreeSWITCH takes calls", func() bool {
		if s.Exited() {
			t.Fatal("FreeSWITCH exited while starting")
		}
		ready, _ := s.TryAPI("fsctl ready_check")
		profiles, _ := s.TryAPI("sofia status")
		return ready == "true" && strings.Count(profiles, "RUNNING") >= 2
	})
}

// Reload rewrites the configuration from the current Options, and reloads the dialplan and the users.
func (s *Server) Reload(t testing.TB) {
	t.Helper()
	s.writeConfig(t)
	s.API(t, "reloadxml")
}

// Internal is the SIP address for users.
func (s *Server) Internal() string { return net.JoinHostPort(s.Host, strconv.Itoa(s.InternalPort)) }

// External is the SIP address for outside callers.
func (s *Server) External() string { return net.JoinHostPort(s.Host, strconv.Itoa(s.ExternalPort)) }

// Socket is the address of the event socket.
func (s *Server) Socket() string { return net.JoinHostPort(s.SocketHost, strconv.Itoa(s.SocketPort)) }

// Table is the [freeswitch] table of a daemon beside this server.
func (s *Server) Table() string {
	return fmt.Sprintf("[freeswitch]\naddress = %q\npassword = %q\n", s.Socket(), Password)
}

// Log is all that FreeSWITCH has logged.
func (s *Server) Log() string {
	text, _ := os.ReadFile(filepath.Join(s.Dir, "freeswitch.log"))
	return string(text)
}

// API runs a command, and ends the test if it fails.
func (s *Server) API(t testing.TB, command string) string {
	t.Helper()
	output, err := s.TryAPI(command)
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return output
}

// TryAPI runs a command on a connection of its own.
func (s *Server) TryAPI(command string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	socket, err := inside.Namespace(s.Namespace, func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp", s.Socket()) })
	if err != nil {
		return "", err
	}
	conn, err := esl.Open(ctx, socket, Password)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	return conn.API(ctx, command)
}

func (s *Server) writeConfig(t testing.TB) {
	t.Helper()
	config := struct {
		Options
		Password           string
		PreloadModules     []string
		Internal, External Params
	}{Options: s.Options, Password: Password}
	config.Core = merged(Params{
		"loglevel": "debug", "max-sessions": "5000", "sessions-per-second": "1000",
		"rtp-port-usage-robustness": "true", // several may run at once
		// The same everywhere: a recovered call with a port outside the range breaks FreeSWITCH's allocator.
		"rtp-start-port": "10000", "rtp-end-port": "19998",
	}, s.Core)
	config.Modules = append([]string{
		"mod_console", "mod_logfile", "mod_event_socket", "mod_commands", "mod_dptools", "mod_dialplan_xml",
		"mod_hash", "mod_loopback", "mod_sndfile", "mod_tone_stream", "mod_sofia",
	}, s.Modules...)
	if strings.HasPrefix(s.Core["core-db-dsn"], "pgsql:") {
		config.PreloadModules = []string{"mod_pgsql"}
	}
	both := Params{
		"sip-ip": s.Host, "rtp-ip": s.Host, "dialplan": "XML", "rtp-timer-name": "soft", "local-network-acl": "anyone",
		"inbound-codec-prefs": "PCMU,PCMA", "outbound-codec-prefs": "PCMU,PCMA", "rfc2833-pt": "101",
	}
	config.Internal = merged(both, Params{
		"sip-port": strconv.Itoa(s.InternalPort), "context": "default", "auth-calls": "true",
		"challenge-realm": "auto_from", "manage-presence": "true",
	}, s.Profile, s.ForUsers)
	config.External = merged(both, Params{"sip-port": strconv.Itoa(s.ExternalPort), "context": "public"}, s.Profile)

	var text strings.Builder
	rig.Must(t, template.Must(template.New("").Parse(configTemplate)).Execute(&text, config))
	rig.WriteFile(t, s.Dir, "freeswitch.xml", text.String())
}

func merged(layers ...Params) Params {
	all := Params{}
	for _, layer := range layers {
		maps.Copy(all, layer)
	}
	return all
}
