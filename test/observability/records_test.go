package observability

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pbxmate/agent/history"
	"pbxmate/sipedge/proxy"
	"pbxmate/test/rig"
)

func TestEachCallLeavesOneRecord(t *testing.T) {
	s := newSite(t, "Ann", "")
	answered := s.answeredCall(t, "15550100")
	answered.Hangup(t)
	s.awaitRecords(t, 1)
	s.refusedCall(t, "442079460000")
	listed, err := s.Command(t, "records", "--outcome", "failed")
	rig.Must(t, err)
	rig.WantText(t, listed, "backup", "442079460000")
	wantNone(t, listed, "acme")
	s.refusedCall(t, "9")
	rig.Must(t, s.Stop()) // at once: what is queued is written first

	text, err := os.ReadFile(filepath.Join(s.StateDir, "call-records.jsonl"))
	rig.Must(t, err)
	var got []string
	for line := range strings.Lines(string(text)) {
		var r history.Record
		rig.Must(t, json.Unmarshal([]byte(line), &r))
		got = append(got, fmt.Sprint(r.Version, " ", r.FromName, " ", r.To, " ", r.Trunk, " ", r.Outcome, " ", len(r.Attempts)))
		if r.CallID != answered.ID() {
			continue
		}

		outOfOrder := r.Answered.Before(r.Started) || r.Ended.Before(r.Answered)
		if r.Cause != proxy.CallerHungUp || outOfOrder || r.Attempts[0].Ended.IsZero() {
			t.Errorf("the answered call: %s", line)
		}
	}
	if want := "1 Ann 15550100 acme answered 1,1 Ann 442079460000 backup failed 1,1 Ann 9  failed 0"; strings.Join(got, ",") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCallsGoOnWhenTheLogStallsOrCloses(t *testing.T) {
	s := newSite(t, strings.Repeat("n", 100), "")
	s.Kill()
	reader, writer, err := os.Pipe()
	rig.Must(t, err)
	daemon := exec.Command(rig.Binary(t), "run", "-c", s.ConfigPath)
	daemon.Stderr = writer
	rig.Must(t, daemon.Start())
	rig.Must(t, writer.Close())
	t.Cleanup(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
	rig.Eventually(t, "it is up", func() bool {
		body, err := s.Client.Open(t.Context(), http.MethodGet, "/healthz", nil)
		return err == nil && body.Close() == nil
	})
	rig.Eventually(t, "the log overflows", func() bool {
		for range 20 {
			s.refusedCall(t, strings.Repeat("9", 4000))
		}
		return !strings.Contains(scrape(t, s.Daemon), "pbxmate_log_lines_lost_total 0\n")
	})
	s.answeredCall(t, "15550100").Hangup(t)
	rig.Must(t, reader.Close())
	for range 3 {
		s.answeredCall(t, "15550100").Hangup(t)
	}
}
