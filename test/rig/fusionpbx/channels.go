package fusionpbx

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"slices"
	"strconv"
	"sync"
	"testing"

	"pbxmate/esl"
	"pbxmate/test/rig"
)

// channels follows FreeSWITCH's events, to tell the legs and files of one case from those of the cases beside it.
type channels struct {
	mu    sync.Mutex
	cases map[string]*Case // by each number that is theirs
	legs  map[string]*Case // the live ones, by UUID
	files map[string]*Case // by path
}

// numberHeaders are those that may hold one of a case's numbers.
var numberHeaders = []string{
	"Caller-Caller-ID-Number", "Caller-Destination-Number", "variable_sip_from_user", "variable_sip_to_user",
}

func watchChannels(t testing.TB, password string) *channels {
	t.Helper()
	socket, err := net.Dial("tcp", socketAddress)
	rig.Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	_, err = fmt.Fprintf(socket, "auth %s\n\nevent json CHANNEL_CREATE CHANNEL_ANSWER CHANNEL_DESTROY RECORD_START\n\n", password)
	rig.Must(t, err)

	c := &channels{cases: map[string]*Case{}, legs: map[string]*Case{}, files: map[string]*Case{}}
	go c.follow(textproto.NewReader(bufio.NewReader(socket)))
	return c
}

func (c *channels) follow(reader *textproto.Reader) {
	for {
		header, err := reader.ReadMIMEHeader()
		if err != nil {
			return
		}
		length, _ := strconv.Atoi(header.Get("Content-Length"))
		body := make([]byte, length)
		_, _ = io.ReadFull(reader.R, body) // the next header fails too

		event, err := esl.ParseEvent(body)
		if err == nil {
			c.note(event)
		}
	}
}

func (c *channels) note(event esl.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()

	for _, header := range numberHeaders {
		if owner := c.cases[event[header]]; owner != nil && event.Name() != "RECORD_START" {
			c.legs[event.UUID()] = owner
		}
	}
	switch event.Name() {
	case "RECORD_START":
		c.files[event["Record-File-Path"]] = c.legs[event.UUID()]
	case "CHANNEL_DESTROY":
		delete(c.legs, event.UUID())
	}
}

func (c *channels) assign(number string, owner *Case) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cases[number] = owner
	return number
}

func (c *channels) legsOf(owner *Case) (uuids []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for uuid, other := range c.legs {
		if other == owner {
			uuids = append(uuids, uuid)
		}
	}
	return uuids
}

// withoutOthers drops the files that are known to be another case's.
func (c *channels) withoutOthers(owner *Case, paths []string) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(paths, func(path string) bool { return c.files[path] != nil && c.files[path] != owner })
}
