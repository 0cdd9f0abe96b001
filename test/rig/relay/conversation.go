package relay

import (
	"compress/gzip"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
)

// Conversation is all that a daemon and a real FreeSWITCH said in a scenario that passed.
type Conversation struct {
	Version int
	Tables  string
	Steps   []Step
}

// Step is an event, a command with its reply, a request to the API, or the answer to that.
type Step struct {
	At                    time.Time
	Event, Command, Reply string `json:",omitempty"`
	Path, Request, Answer string `json:",omitempty"`
}

// The host's name, its addresses and its PINs have no bearing on the daemon, and stay out of the files.
var hostHeaders = regexp.MustCompile(`"((variable_)?FreeSWITCH-\w+|Event-Calling-[\w-]+|variable_(\w*sdp\w*|rtp_\w+|\w*media_ip|pin_number))":\s*"(\\.|[^"\\])*",\s*`)

func (c Conversation) write(t *testing.T) {
	for i := range c.Steps {
		s := &c.Steps[i]
		s.Event, s.Reply = hostHeaders.ReplaceAllString(s.Event, ""), hostHeaders.ReplaceAllString(s.Reply, "")
	}
	file, err := os.Create(filepath.Join("testdata", strings.ReplaceAll(t.Name(), "/", "-")+".json.gz"))
	rig.Must(t, err)
	packed := gzip.NewWriter(file)
	rig.Must(t, json.NewEncoder(packed).Encode(c))
	rig.Must(t, packed.Close())
	rig.Must(t, file.Close())
}

// Read opens a conversation that Save wrote.
func Read(t *testing.T, path string) (c Conversation) {
	file, err := os.Open(path)
	rig.Must(t, err)
	defer func() { _ = file.Close() }()
	packed, err := gzip.NewReader(file)
	rig.Must(t, err)
	rig.Must(t, json.NewDecoder(packed).Decode(&c))
	return c
}
