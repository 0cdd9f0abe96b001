// Package fusionpbx runs tests on a real FusionPBX. It sets it up through FusionPBX's own pages, and leaves what it made.
package fusionpbx

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"sync"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"

	"pbxmate/esl"
	"pbxmate/esl/fusionpbx"
	"pbxmate/internal/conf"
	"pbxmate/test/rig"
)

// The two tenants.
const (
	A = "a.test"
	B = "b.test"
)

const (
	socketAddress = "127.0.0.1:8021"
	socketConfig  = "/etc/freeswitch/autoload_configs/event_socket.conf.xml"
	// carrierHost is let in without a password, so no user's phone may have this address.
	carrierHost = "127.0.0.2"
)

// Site is the FusionPBX that $FUSIONPBX_URL names, on this host.
type Site struct {
	Host           string // of its SIP profiles
	SocketPassword string

	db       *sql.DB
	changing sync.Mutex // the pages keep the current tenant in their session
	pages    *pages
	channels *channels
}

// Open makes sure of the two tenants and the carrier's access. Without a FusionPBX the test is skipped.
func Open(t testing.TB) *Site {
	t.Helper()
	if os.Getenv("FUSIONPBX_URL") == "" {
		t.Skip("no FusionPBX is named; set FUSIONPBX_URL as docs/contributing.md says")
	}
	address, err := url.Parse(os.Getenv("FUSIONPBX_URL"))
	if err != nil || address.User == nil {
		t.Fatal("write FUSIONPBX_URL like https://admin:PASSWORD@192.0.2.1")
	}

	s := &Site{SocketPassword: readSocketPassword(t), db: openDatabase(t), pages: logIn(t, address)}
	s.Host = s.API(t, "global_getvar local_ip_v4")
	s.channels = watchChannels(t, s.SocketPassword)

	s.AddDomain(t, A)
	s.AddDomain(t, B)
	s.admitCarrier(t)
	return s
}

func readSocketPassword(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile(socketConfig)
	rig.Must(t, err)
	password := regexp.MustCompile(`name="password" value="([^"]*)"`).FindSubmatch(text)
	if password == nil {
		t.Fatalf("%s has no password", socketConfig)
	}
	return string(password[1])
}

func openDatabase(t testing.TB) *sql.DB {
	t.Helper()
	node, err := fusionpbx.ReadSite(fusionpbx.DefaultConfigPath)
	rig.Must(t, err)
	db, err := sql.Open("pgx", node.Database().Reveal())
	rig.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// Internal is the SIP address for users.
func (s *Site) Internal() string { return net.JoinHostPort(s.Host, "5060") }

// External is the SIP address for the carrier.
func (s *Site) External() string { return net.JoinHostPort(s.Host, "5080") }

// Table is the [freeswitch] table of a daemon on this host.
func (s *Site) Table() string { return fmt.Sprintf("[freeswitch]\npassword = %q\n", s.SocketPassword) }

// Query gives the one value that a query selects, or nothing when there is no row.
func (s *Site) Query(t testing.TB, query string, args ...any) string {
	t.Helper()
	var value sql.NullString
	err := s.db.QueryRow(query, args...).Scan(&value)
	if !errors.Is(err, sql.ErrNoRows) {
		rig.Must(t, err)
	}
	return value.String
}

// API runs a command of FreeSWITCH, and ends the test if it fails.
func (s *Site) API(t testing.TB, command string) string {
	t.Helper()
	output, err := s.TryAPI(command)
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return output
}

// TryAPI runs a command on a connection of its own.
func (s *Site) TryAPI(command string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	conn, err := esl.Dial(ctx, socketAddress, conf.Secret(s.SocketPassword))
	if err != nil {
		return "", err
	}
	defer conn.Close()
	return conn.API(ctx, command)
}
