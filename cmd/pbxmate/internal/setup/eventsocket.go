package setup

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"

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
	found := scan{variables: map[string]string{}}
	if host, _, err := net.SplitHostPort(hostAddress()); err == nil {
		found.variables["local_ip_v4"] = host
	}
	for _, name := range []string{"freeswitch.xml", "vars.xml", "autoload_configs/event_socket.conf.xml"} {
		err := found.read(filepath.Join(folder, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}

	if found.params == nil {
		return nil, fmt.Errorf("event_socket.conf in %s: %w", folder, fs.ErrNotExist)
	}
	for _, name := range []string{"listen-ip", "listen-port", "password"} {
		if variable := variablePattern.FindString(found.params[name]); variable != "" {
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

var variablePattern = regexp.MustCompile(`\$\$\{[^}]*\}`)

// scan collects the preprocessor's variables and the event socket's parameters.
type scan struct {
	variables map[string]string
	params    map[string]string
	inSocket  bool // the element being read is inside event_socket.conf
}

// FreeSWITCH allows -- inside a comment, and its own files have it there.
var commentPattern = regexp.MustCompile(`(?s)<!--.*?-->|<\?xml.*?\?>`)

func (s *scan) read(path string) error {
	raw, err := os.ReadFile(path)
	if err != nil {
		return err
	}

	// A comment leaves its line ends behind, so that an error names the right line.
	raw = commentPattern.ReplaceAllFunc(raw, func(comment []byte) []byte {
		return bytes.Repeat([]byte("\n"), bytes.Count(comment, []byte("\n")))
	})
	decoder := xml.NewDecoder(bytes.NewReader(raw))
	decoder.Strict = false

	s.inSocket = false
	for {
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}

		if element, ok := token.(xml.StartElement); ok {
			s.visit(element)
		}
	}
}

func (s *scan) visit(element xml.StartElement) {
	attributes := map[string]string{}
	for _, attribute := range element.Attr {
		attributes[attribute.Name.Local] = s.expand(attribute.Value)
	}

	switch element.Name.Local {
	case "X-PRE-PROCESS":
		name, value, ok := strings.Cut(attributes["data"], "=")
		if ok && attributes["cmd"] == "set" {
			s.variables[name] = value
		}
	case "configuration", "section":
		s.inSocket = attributes["name"] == "event_socket.conf"
		if s.inSocket {
			s.params = map[string]string{}
		}
	case "param":
		if s.inSocket {
			s.params[attributes["name"]] = attributes["value"]
		}
	}
}

func (s *scan) expand(text string) string {
	return variablePattern.ReplaceAllStringFunc(text, func(reference string) string {
		if value, ok := s.variables[reference[len("$${"):len(reference)-1]]; ok {
			return value
		}
		return reference
	})
}
