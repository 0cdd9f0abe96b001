// Package mariadb runs a MariaDB server for one test.
package mariadb

import (
	"database/sql"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"testing"

	_ "github.com/go-sql-driver/mysql" // the "mysql" driver

	"pbxmate/test/rig"
)

// Options change how the server runs.
type Options struct {
	Namespace string // a network namespace to listen in
	Host      string // default 127.0.0.1
}

// Server accepts any user, and has the database test.
type Server struct {
	Host string
	Port int
	DB   *sql.DB // over the Unix socket, so it works from any namespace

	namespace string
	dir       string
	process   *rig.Process
}

// Start serves an empty data folder.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	s := &Server{Host: options.Host, Port: rig.FreePort(t), namespace: options.Namespace}
	if s.Host == "" {
		s.Host = "127.0.0.1"
	}

	s.dir, _ = rig.Unprivileged(t) // for its short path, which the socket needs
	rig.Must(t, os.MkdirAll(s.dir+"/data/test", 0o755))

	var err error
	s.DB, err = sql.Open("mysql", "root@unix("+s.dir+"/socket)/test?multiStatements=true")
	rig.Must(t, err)
	s.Resume(t)
	t.Cleanup(func() { _ = s.DB.Close() })
	return s
}

// URL is the address of the database test.
func (s *Server) URL() string {
	return "mysql://root@" + net.JoinHostPort(s.Host, strconv.Itoa(s.Port)) + "/test"
}

// Stop shuts the server down, and keeps its data.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	rig.Must(t, s.process.Stop())
}

// Resume serves the data again after Stop.
func (s *Server) Resume(t testing.TB) {
	t.Helper()
	args := []string{
		rig.Tool(t, "mariadbd"), "--no-defaults", "--skip-grant-tables", "--skip-name-resolve", "--user=root",
		"--datadir=" + s.dir + "/data", "--socket=" + s.dir + "/socket",
		"--bind-address=" + s.Host, fmt.Sprint("--port=", s.Port),
		"--innodb-log-file-size=8M", "--innodb-buffer-pool-size=32M", "--innodb-use-native-aio=0",
	}
	if s.namespace != "" {
		args = append([]string{rig.Tool(t, "ip"), "netns", "exec", s.namespace}, args...)
	}

	s.process = rig.Start(t, exec.Command(args[0], args[1:]...))
	rig.Eventually(t, "MariaDB answers", func() bool { return s.DB.Ping() == nil })
}

// Exec runs SQL statements.
func (s *Server) Exec(t testing.TB, statements string) {
	t.Helper()
	_, err := s.DB.Exec(statements)
	rig.Must(t, err)
}
