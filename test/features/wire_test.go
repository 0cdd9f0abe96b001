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

// wire stands between the agent and FreeSWITCH. It can be cut or held up, and it writes down what is said.
type wire struct {
	net.Listener
	t       *testing.T
	flowing sync.Mutex // while it is locked, the agent hears nothing

	mu           sync.Mutex
	sockets      []net.Conn
	conversation conversation
	keep         bool
}

func newWire(t *testing.T, server, tables string) *wire {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	w := &wire{Listener: listener, t: t, conversation: conversation{Version: 1, Tables: tables}}
	t.Cleanup(func() {
		_ = listener.Close()
		w.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go w.carry(near, server)
		}
	}()
	return w
}

func (w *wire) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, socket := range w.sockets {
		_ = socket.Close()
	}
	w.sockets = nil
}

func (w *wire) carry(near net.Conn, server string) {
	defer func() { _ = near.Close() }()
	far, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	w.mu.Lock()
	w.sockets = append(w.sockets, near, far)
	w.mu.Unlock()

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
		if _, short := io.ReadFull(reader.R, body); err != nil || short != nil {
			return
		}
		kind, text := header.Get("Content-Type"), header.Get("Reply-Text")+string(body)
		switch kind {
		case "text/event-json":
			w.note(step{Event: text})
		case "api/response", "command/reply":
			if command := <-asked; !isHousekeeping(command) {
				w.note(step{Command: command, Reply: text})
			}
		}
		w.flowing.Lock()
		writeFrame(near, kind, text)
		w.flowing.Unlock()
	}
}

// holdUp keeps the agent from hearing of what happens meanwhile, as a busy host would.
func (w *wire) holdUp(meanwhile func()) {
	w.flowing.Lock()
	defer w.flowing.Unlock()
	meanwhile()
}

func (w *wire) note(s step) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s.At = time.Now()
	w.conversation.Steps = append(w.conversation.Steps, s)
}

// replayed marks a scenario as one that CI replays. It must not depend on polling, or restart anything.
func (o *office) replayed() { o.wire.keep = true }

func (w *wire) save() {
	if !*record || !w.keep || w.t.Failed() {
		return
	}
	time.Sleep(500 * time.Millisecond) // for the agent's answer to the last events
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conversation.write(w.t)
}

// post sends a request to the agent's API, and notes it for the replay.
func post[Out, In any](o *office, path string, request In) (Out, error) {
	o.wire.note(step{Path: path, Request: asJSON(o, request)})
	answer, err := api.Post[Out](context.Background(), o.agent.Client, path, request)
	o.wire.note(step{Path: path, Answer: outcome(o, answer, err)})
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
