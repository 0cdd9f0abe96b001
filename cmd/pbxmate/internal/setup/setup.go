// Package setup writes a first configuration, and says what the PBX needs.
package setup

import (
	"bufio"
	"bytes"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"unicode/utf8"

	"pbxmate/agent"
	"pbxmate/internal/conf"
)

//go:embed *.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("").
	Funcs(template.FuncMap{"quote": quote, "sip": sipURI}).
	ParseFS(templateFiles, "*.tmpl"))

// plan is all that the templates show.
type plan struct {
	Answers
	Path     string
	Unit     string // empty when no unit reads Path
	StateDir string
	API      string
	Edge     netip.AddrPort
	Socket   *eventSocket
}

// Run completes the answers, and writes the configuration to path. It writes none that the daemon would refuse.
func Run(ctx context.Context, path string, answers Answers, force bool, in io.Reader, out io.Writer) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	old, err := readSettings(path)
	if err != nil {
		return err
	}
	if old != nil && !force {
		return fmt.Errorf("%s has settings already; edit it, or replace it with --force", path)
	}

	if err := answers.complete(&dialogue{ctx: ctx, in: in, lines: bufio.NewReader(in), out: out}); err != nil {
		return err
	}
	p, err := newPlan(path, answers, out)
	if err != nil {
		return err
	}
	text, err := p.configuration()
	if err != nil {
		return err
	}

	if old != nil {
		kept, err := keepCopy(path, old)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "The former configuration is in %s.\n", kept)
	}
	if err := write(path, text); err != nil {
		return err
	}
	return templates.ExecuteTemplate(out, "next.tmpl", p)
}

func newPlan(path string, answers Answers, notes io.Writer) (plan, error) {
	p := plan{Answers: answers, Path: path, Unit: Unit(path), Edge: netip.MustParseAddrPort(answers.Listen)}
	p.place()
	if answers.Kind != FreeSWITCH {
		return p, nil
	}

	socket, err := findEventSocket(answers.FreeSWITCHConf)
	if err != nil && answers.FreeSWITCHConf != "" {
		return plan{}, err
	}
	if err != nil {
		fmt.Fprintf(notes, "The [freeswitch] table is left out: %v\n", err)
	}
	p.Socket = socket
	return p, nil
}

// configuration is the text of the file, once the daemon's own checks have passed it.
func (p *plan) configuration() ([]byte, error) {
	var text bytes.Buffer
	if err := templates.ExecuteTemplate(&text, "pbxmate.toml.tmpl", p); err != nil {
		return nil, err
	}
	if err := conf.Decode("", text.Bytes(), new(agent.Config)); err != nil {
		return nil, fmt.Errorf("nothing was written: %w", withoutLines(err))
	}
	return text.Bytes(), nil
}

// Unit names the systemd unit that reads the configuration at path. It is empty when none does.
func Unit(path string) string {
	path, _ = filepath.Abs(path) // without a working directory, it is no unit's
	name, isTOML := strings.CutSuffix(filepath.Base(path), ".toml")

	switch {
	case path == agent.DefaultConfigPath:
		return "pbxmate"
	case isTOML && filepath.Dir(path) == filepath.Dir(agent.DefaultConfigPath):
		return "pbxmate@" + name
	default:
		return ""
	}
}

// place gives the configuration the state folder of the unit that reads it, and an API port that no file beside it has.
func (p *plan) place() {
	name := strings.TrimSuffix(filepath.Base(p.Path), ".toml")
	port := 8780
	switch p.Unit {
	case "":
		p.StateDir = name + "-state"
	case "pbxmate":
		p.StateDir = "/var/lib/pbxmate"
	default:
		p.StateDir = "/var/lib/pbxmate-" + name
		port++ // the first is the plain unit's
	}

	taken := apiAddressesBeside(p.Path)
	for slices.Contains(taken, loopbackAddress(port)) {
		port++
	}
	p.API = loopbackAddress(port)
}

func loopbackAddress(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func apiAddressesBeside(path string) []string {
	var addresses []string
	others, _ := filepath.Glob(filepath.Join(filepath.Dir(path), "*.toml"))
	for _, otherPath := range others {
		other, err := agent.LoadConfig(otherPath)
		if err == nil && otherPath != path {
			addresses = append(addresses, other.API.Listen)
		}
	}
	return addresses
}

// withoutLines drops the line numbers of a file that nobody has seen.
func withoutLines(err error) error {
	problems, _ := errors.AsType[conf.Problems](err)
	for i := range problems {
		problems[i].Line = 0
	}
	return err
}

// quote writes a TOML string, whose escapes include JSON's.
func quote(text string) (string, error) {
	var quoted strings.Builder
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	if !utf8.ValidString(text) {
		return "", errors.New("an answer is not UTF-8; type it in a UTF-8 terminal")
	}
	err := encoder.Encode(text)
	return strings.TrimSpace(quoted.String()), err
}

func sipURI(address string) string {
	if strings.HasPrefix(address, "sip:") || strings.HasPrefix(address, "sips:") {
		return address
	}
	return "sip:" + address
}
