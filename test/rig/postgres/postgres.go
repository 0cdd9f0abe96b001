// Package postgres runs a PostgreSQL server for one test.
package postgres

import (
	"cmp"
	"database/sql"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // the "pgx" driver

	"pbxmate/test/rig"
)

// Options change how the server runs.
type Options struct {
	Namespace string   // a network namespace to listen in
	Host      string   // default 127.0.0.1
	Settings  []string // such as "wal_level=logical"
}

// Server trusts the user postgres, and has the database postgres.
type Server struct {
	Host string
	Port int
	DB   *sql.DB // over the Unix socket, so it works from any namespace

	options Options
	bin     string
	dir     string
	user    *syscall.Credential
	process *rig.Process
}

// Start creates a cluster and serves it.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	s := &Server{Host: cmp.Or(options.Host, "127.0.0.1"), Port: rig.FreePort(t), options: options, bin: binFolder(t)}
	s.dir, s.user = rig.Unprivileged(t)

	initdb := exec.Command(s.bin+"/initdb", "--no-sync", "-A", "trust", "-U", "postgres", "-E", "UTF8", s.dir+"/data")
	initdb.Dir = s.dir
	initdb.SysProcAttr = &syscall.SysProcAttr{Credential: s.user}
	rig.Must(t, rig.Start(t, initdb).Wait())
	rig.WriteFile(t, s.dir, "data/pg_hba.conf",
		"local all all trust\nhost all all all trust\nhost replication all all trust\n")

	var err error
	s.DB, err = sql.Open("pgx", fmt.Sprintf("host=%s port=%d user=postgres", s.dir, s.Port))
	rig.Must(t, err)
	s.Resume(t)
	t.Cleanup(func() { _ = s.DB.Close() })
	return s
}

// binFolder holds the server's programs, which Debian keeps off the PATH.
func binFolder(t testing.TB) string {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		return filepath.Dir(rig.Tool(t, "initdb"))
	}
	return filepath.Dir(found[len(found)-1])
}

// URL is the address of the database postgres.
func (s *Server) URL() string {
	return "postgres://postgres@" + net.JoinHostPort(s.Host, strconv.Itoa(s.Port)) + "/postgres?sslmode=disable"
}

// Stop shuts the server down, and keeps its data.
func (s *Server) Stop() {
	s.process.Signal(syscall.SIGINT)
	_ = s.process.Wait()
}

// Resume serves the data again after Stop.
func (s *Server) Resume(t testing.TB) {
	t.Helper()
	args := []string{s.bin + "/postgres", "-D", s.dir + "/data", "-k", s.dir, "-h", s.Host, "-p", strconv.Itoa(s.Port), "-F"}
	for _, setting := range s.options.Settings {
		args = append(args, "-c", setting)
	}
	if s.user != nil {
		args = append([]string{
			"setpriv", "--clear-groups", "--pdeathsig=QUIT",
			fmt.Sprint("--reuid=", s.user.Uid), fmt.Sprint("--regid=", s.user.Gid),
		}, args...)
	}
	if s.options.Namespace != "" {
		args = append([]string{rig.Tool(t, "ip"), "netns", "exec", s.options.Namespace}, args...)
	}

	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = s.dir
	s.process = rig.Start(t, cmd)
	t.Cleanup(s.Stop) // its workers leave the process group, so SIGKILL would miss them
	s.process.WaitFor(t, "ready to accept connections")
}

// Exec runs SQL statements.
func (s *Server) Exec(t testing.TB, statements string) {
	t.Helper()
	_, err := s.DB.Exec(statements)
	rig.Must(t, err)
}
