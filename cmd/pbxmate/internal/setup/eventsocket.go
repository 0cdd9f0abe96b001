package setup

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"path/filepath"

	"pbxmate/cmd/pbxmate/internal/fsxml"
	"pbxmate/internal/conf"
)

var usualFreeSWITCHFolders = []string{
	"/etc/freeswitch", "/usr/local/freeswitch/conf", "/usr/local/etc/freeswitch", "/opt/freeswitch/conf",
}

// eventSocket is the [freeswitch] table.
type eventSocket struct {
	Address  string
	Password conf.Secret
	Folder   string
}

// findEventSocket reads the configuration in folder, or in the usual places. It returns nil when those hold none.
func findEventSocket(folder string) (*eventSocket, error) {
	if folder != "" {
		return readEventSocket(folder)
	}

	for _, folder := range usualFreeSWITCHFolders {
		socket, err := readEventSocket(folder)
		if !errors.Is(err, fs.ErrNotExist) {
			return socket, err
		}
	}
	return nil, nil
}

func readEventSocket(folder string) (*eventSocket, error) {
	var found scan
	var reader fsxml.Reader
	if host, _, err := net.SplitHostPort(hostAddress()); err == nil {
		reader.Set("local_ip_v4", host)
	}
	for _, name := range []string{"freeswitch.xml", "vars.xml", "autoload_configs/event_socket.conf.xml"} {
		err := reader.Read(filepath.Join(folder, name), found.visit)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}

	if found.params == nil {
		return nil, fmt.Errorf("event_socket.conf in %s: %w", folder, fs.ErrNotExist)
	}
	for _, name := range []string{"listen-ip", "listen-port", "password"} {
		if fsxml.Unset(found.params[name]) != "" {
			return nil, fmt.Errorf("%s of the event socket in %s uses a variable that vars.xml does not set", name, folder)
		}
	}

	host := cmp.Or(found.params["listen-ip"], "127.0.0.1")
	if addr, err := netip.ParseAddr(host); err == nil && addr.IsUnspecified() {
		host = "127.0.0.1"
	}
	return &eventSocket{
		Address:  net.JoinHostPort(host, cmp.Or(found.params["listen-port"], "8021")),
		Password: conf.Secret(cmp.Or(found.params["password"], "ClueCon")), // FreeSWITCH's own default
		Folder:   folder,
	}, nil
}

// scan collects the event socket's parameters.
type scan struct {
	params   map[string]string
	inSocket bool // the element being read is inside event_socket.conf
}

func (s *scan) visit(e fsxml.Element) {
	switch e.Name {
	case "configuration", "section":
		s.inSocket = e.Attribute("name") == "event_socket.conf"
		if s.inSocket {
			s.params = map[string]string{}
		}
	case "param":
		if s.inSocket && !e.Closes {
			s.params[e.Attribute("name")] = e.Attribute("value")
		}
	}
}
