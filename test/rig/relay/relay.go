// Package relay stands between the daemon and FreeSWITCH, and writes down their conversations for the replay.
package relay

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"pbxmate/test/rig"
)

var record = flag.Bool("record", false, "rewrite the conversations in testdata from this run")

// Relay can be cut or held up, and it writes down what is said.
type Relay struct {
	net.Listener
	t       *testing.T
	flowing sync.Mutex // while it is locked, the daemon hears nothing

	mu           sync.Mutex
	sockets      []net.Conn
	conversation Conversation
}

// New listens on loopback, and carries each connection to the server. The tables are the daemon's.
func New(t *testing.T, server, tables string) *Relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	r := &Relay{Listener: listener, t: t, conversation: Conversation{Version: 1, Tables: tables}}
	t.Cleanup(func() {
		_ = listener.Close()
		r.Cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go r.carry(near, server)
		}
	}()
	return r
}

// Cut closes the connections that it carries.
func (r *Relay) Cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, socket := range r.sockets {
		_ = socket.Close()
	}
	r.sockets = nil
}

func (r *Relay) carry(near net.Conn, server string) {
	defer func() { _ = near.Close() }()
	far, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	r.mu.Lock()
	r.sockets = append(r.sockets, near, far)
	r.mu.Unlock()

	asked := make(chan string, 1)
	go func() {
		defer func() { _ = far.Close() }()
		for reader := bufio.NewReader(near); ; {
			command, err := ReadCommand(reader)
			if err != nil {
				return
			}
			asked <- command
			fmt.Fprint(far, command+"\n\n")
		}
	}()
	for reader := textproto.NewReader(bufio.NewReader(far)); ; {
		header, err := reader.ReadMIMEHeader()
		length, _ := strconv.Atoi(header.Get("Content-Length"))
		body := make([]byte, length)
		_, short := io.ReadFull(reader.R, body)
		if err != nil || short != nil {
			return
		}
		kind, text := header.Get("Content-Type"), header.Get("Reply-Text")+string(body)
		switch kind {
		case "text/event-json":
			r.AddStep(Step{Event: text})
		case "api/response", "command/reply":
			command := <-asked
			if !IsHousekeeping(command) {
				r.AddStep(Step{Command: command, Reply: text})
			}
		}
		r.flowing.Lock()
		WriteFrame(near, kind, text)
		r.flowing.Unlock()
	}
}

// HoldUp keeps the daemon from hearing of what happens meanwhile, as a busy host would.
func (r *Relay) HoldUp(meanwhile func()) {
	r.flowing.Lock()
	defer r.flowing.Unlock()
	meanwhile()
}

// AddStep notes what is said now.
func (r *Relay) AddStep(s Step) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s.At = time.Now()
	r.conversation.Steps = append(r.conversation.Steps, s)
}

// ReadCommand reads one command with its headers.
func ReadCommand(reader *bufio.Reader) (string, error) {
	var lines []string
	for {
		line, err := reader.ReadString('\n')
		if err != nil || line == "\n" {
			return strings.Join(lines, "\n"), err
		}
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
}

// WriteFrame sends a reply or an event as FreeSWITCH does.
func WriteFrame(w io.Writer, kind, text string) {
	if kind == "command/reply" {
		fmt.Fprintf(w, "Content-Type: %s\nReply-Text: %s\n\n", kind, text)
	} else {
		fmt.Fprintf(w, "Content-Type: %s\nContent-Length: %d\n\n%s", kind, len(text), text)
	}
}

// IsHousekeeping reports whether a command is left out of conversations.
func IsHousekeeping(command string) bool {
	verb, _, _ := strings.Cut(command, " ")
	return verb == "auth" || verb == "filter" || verb == "event" || command == "api uptime"
}

// Save writes the conversation of a test that has passed to testdata, when the flag -record is given.
func (r *Relay) Save() {
	if !*record || r.t.Failed() {
		return
	}
	time.Sleep(500 * time.Millisecond) // for the daemon's answer to the last events
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conversation.write(r.t)
}
