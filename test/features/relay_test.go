package features_test

import (
	"bufio"
	"context"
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

	"pbxmate/agent/api"
	"pbxmate/test/rig"
)

var record = flag.Bool("record", false, "rewrite the conversations in testdata from this run")

// relay stands between the daemon and FreeSWITCH. It can be cut or held up, and it writes down what is said.
type relay struct {
	net.Listener
	t       *testing.T
	flowing sync.Mutex // while it is locked, the daemon hears nothing

	mu           sync.Mutex
	sockets      []net.Conn
	conversation conversation
	keep         bool
}

func newRelay(t *testing.T, server, tables string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	r := &relay{Listener: listener, t: t, conversation: conversation{Version: 1, Tables: tables}}
	t.Cleanup(func() {
		_ = listener.Close()
		r.cut()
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

func (r *relay) cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, socket := range r.sockets {
		_ = socket.Close()
	}
	r.sockets = nil
}

func (r *relay) carry(near net.Conn, server string) {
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
			command, err := readCommand(reader)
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
			r.addStep(step{Event: text})
		case "api/response", "command/reply":
			command := <-asked
			if !isHousekeeping(command) {
				r.addStep(step{Command: command, Reply: text})
			}
		}
		r.flowing.Lock()
		writeFrame(near, kind, text)
		r.flowing.Unlock()
	}
}

// holdUp keeps the daemon from hearing of what happens meanwhile, as a busy host would.
func (r *relay) holdUp(meanwhile func()) {
	r.flowing.Lock()
	defer r.flowing.Unlock()
	meanwhile()
}

func (r *relay) addStep(s step) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s.At = time.Now()
	r.conversation.Steps = append(r.conversation.Steps, s)
}

// replayed marks a scenario as one that CI replays. It must not depend on polling, or restart anything.
func (o *office) replayed() { o.relay.keep = true }

func (r *relay) save() {
	if !*record || !r.keep || r.t.Failed() {
		return
	}
	time.Sleep(500 * time.Millisecond) // for the daemon's answer to the last events
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conversation.write(r.t)
}

// post sends a request to the daemon's API, and notes it for the replay.
func post[Out, In any](o *office, path string, request In) (Out, error) {
	o.relay.addStep(step{Path: path, Request: asJSON(o, request)})
	answer, err := api.Post[Out](context.Background(), o.agent.Client, path, request)
	o.relay.addStep(step{Path: path, Answer: outcome(o, answer, err)})
	return answer, err
}

func readCommand(reader *bufio.Reader) (string, error) {
	var lines []string
	for {
		line, err := reader.ReadString('\n')
		if err != nil || line == "\n" {
			return strings.Join(lines, "\n"), err
		}
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
}

func writeFrame(w io.Writer, kind, text string) {
	if kind == "command/reply" {
		fmt.Fprintf(w, "Content-Type: %s\nReply-Text: %s\n\n", kind, text)
	} else {
		fmt.Fprintf(w, "Content-Type: %s\nContent-Length: %d\n\n%s", kind, len(text), text)
	}
}

func isHousekeeping(command string) bool {
	verb, _, _ := strings.Cut(command, " ")
	return verb == "auth" || verb == "filter" || verb == "event" || command == "api uptime"
}
