package history

import (
	"encoding/json"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

var quiet = slog.New(slog.DiscardHandler)

func endedCall(id string, status int, cause proxy.Cause) *proxy.CallRecord {
	return &proxy.CallRecord{CallID: id, Status: status, Cause: cause, Started: time.Now(), Ended: time.Now()}
}

func TestOutcomes(t *testing.T) {
	for want, calls := range map[Outcome][]*proxy.CallRecord{
		Answered: {
			endedCall("", sip.StatusOK, proxy.CallerHungUp),
			endedCall("", sip.StatusOK, proxy.Moved),
		},
		Unanswered: {
			endedCall("", sip.StatusBusyHere, proxy.Rejected),
			endedCall("", sip.StatusRequestTerminated, proxy.Cancelled),
			endedCall("", sip.StatusRequestTimeout, proxy.NoAnswer),
		},
		Failed: {
			endedCall("", sip.StatusForbidden, proxy.Rejected),
			endedCall("", sip.StatusOK, proxy.NoACK),
			endedCall("", sip.StatusTemporarilyUnavailable, proxy.NoRoute),
			endedCall("", sip.StatusServiceUnavailable, proxy.Limited),
		},
	} {
		for _, c := range calls {
			if got := outcomeOf(c); got != want {
				t.Errorf("%d %s is %s, want %s", c.Status, c.Cause, got, want)
			}
		}
	}
}

func TestGoodCallsDoNotPushOutAFailure(t *testing.T) {
	h := New(Settings{Disabled: true}, quiet)
	h.Add(endedCall(strings.Repeat("x", 60_000), sip.StatusServiceUnavailable, proxy.Rejected))
	for range 3 * remembered {
		h.Add(endedCall("good", sip.StatusOK, proxy.CallerHungUp))
	}

	all := h.Recent(10_000, func(*Record) bool { return true })
	if last := all[len(all)-1]; len(all) != remembered+1 || last.Outcome != Failed || len(last.CallID) != maxText {
		t.Errorf("%d records, the oldest %s with a Call-ID of %d bytes", len(all), last.Outcome, len(last.CallID))
	}
}

func TestFilesRotateWithoutAGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "records")
		h := New(Settings{File: path, MaxSizeMB: 1, KeepFiles: 2}, quiet)
		const total = 20_000
		for i := range total {
			h.Add(endedCall(strconv.Itoa(i), sip.StatusOK, proxy.CallerHungUp))
			if i%500 == 499 {
				h.Flush(time.Minute)
			}
		}

		files, _ := filepath.Glob(path + "*")
		next := total
		for _, name := range files {
			text, err := os.ReadFile(name)
			rig.Must(t, err)
			lines := strings.Split(strings.TrimSpace(string(text)), "\n")
			var first Record
			rig.Must(t, json.Unmarshal([]byte(lines[0]), &first))
			next -= len(lines)
			if first.CallID != strconv.Itoa(next) {
				t.Errorf("%s starts at %s, want %d", name, first.CallID, next)
			}
		}
		if len(files) != 3 || next == 0 || h.Lost() != 0 {
			t.Errorf("files %v go back to %d, and %d were lost", files, next, h.Lost())
		}
	})
}

func TestWritingGoesOnAfterAFailureAndATornLine(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "absent")
	h := New(Settings{File: filepath.Join(dir, "records"), MaxSizeMB: 1, KeepFiles: 1}, quiet)
	h.Add(endedCall("lost", sip.StatusOK, ""))
	h.Flush(time.Minute)

	path := rig.WriteFile(t, dir, "records", `{"torn`)
	h.Add(endedCall("kept", sip.StatusOK, ""))
	h.Flush(time.Minute)

	text, _ := os.ReadFile(path)
	if h.Lost() != 1 || !strings.HasPrefix(string(text), "{\"torn\n"+`{"version":1,"call_id":"kept"`) {
		t.Errorf("lost %d, and the file has %s", h.Lost(), text)
	}
}

// BenchmarkRecord is all that a record costs: Add on the call's path, and its encoding in the background.
func BenchmarkRecord(b *testing.B) {
	h, c := New(Settings{Disabled: true}, quiet), endedCall("a-call-id@example", sip.StatusOK, proxy.CallerHungUp)
	c.Attempts = []proxy.Attempt{{Trunk: "acme", Address: "udp:127.0.0.1:5060", Status: sip.StatusOK, Ended: time.Now()}}
	b.Run("add", func(b *testing.B) {
		for b.Loop() {
			h.Add(c)
		}
	})
	b.Run("encode", func(b *testing.B) {
		r, encoder := h.Add(c), json.NewEncoder(io.Discard)
		for b.Loop() {
			_ = encoder.Encode(r)
		}
	})
}
