package journal

import (
	"context"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func open(t *testing.T, path string) *Journal {
	t.Helper()
	j, err := Open(path, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return j
}

func TestChangesAreOnDiskWhileRunningAndTheFileStaysSmall(t *testing.T) {
	path := filepath.Join(t.TempDir(), "calls")
	synctest.Test(t, func(t *testing.T) {
		j := open(t, path)
		ctx, stop := context.WithCancel(t.Context())
		go j.Run(ctx)
		want := map[uint64]string{1 << 63: "two\nlines \xff\"", 0: deleted}
		for call, value := range want {
			j.Put(call, value)
		}
		for call := uint64(1); call < 10*slack; call++ {
			j.Put(call, "x")
			j.Delete(call)
			if call%100 == 0 {
				time.Sleep(time.Second)
			}
		}
		time.Sleep(time.Second)
		if got := maps.Collect(open(t, path).Entries()); !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if info, _ := os.Stat(path); info.Size() > 12*slack || info.Mode().Perm() != 0o600 {
			t.Errorf("%d bytes, mode %v", info.Size(), info.Mode())
		}
		j.Delete(0)
		stop()
		time.Sleep(time.Second)
		if got := maps.Collect(open(t, path).Entries()); len(got) != 1 {
			t.Errorf("the last change is lost: %v", got)
		}
	})
}

func TestTornAndDamagedRecords(t *testing.T) {
	for text, want := range map[string]struct {
		entries int
		damaged bool
	}{
		"":                                   {0, false},
		header + "1 \"a\"\n2 \"b":            {1, false},
		header + "1 \"a\"\n1 -":              {1, false},
		header + "1 \"a\"\n\x00\n2 \"b\"\n":  {2, true},
		"pbxmate journal 2\n1 \"unknown\"\n": {0, true},
	} {
		if entries, damaged := parse(text); len(entries) != want.entries || damaged != want.damaged {
			t.Errorf("%q: %v, damaged %v", text, entries, damaged)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1 \"a\"\n1 -\n", uint64(7), "b")
	f.Fuzz(func(t *testing.T, before string, call uint64, value string) {
		entries, _ := parse(string(appendPut([]byte(header+before+"\n"), call, value)))
		if got, held := entries[call]; !held || got != value {
			t.Fatalf("got %q, want %q", got, value)
		}
	})
}

// panicsOnce is a log whose first line panics.
type panicsOnce struct{ lines int }

func (w *panicsOnce) Write(line []byte) (int, error) {
	w.lines++
	if w.lines == 1 {
		panic("planted")
	}
	return len(line), nil
}

func TestWritingGoesOnAfterAPanic(t *testing.T) {
	path := filepath.Join(t.TempDir(), "calls")
	synctest.Test(t, func(t *testing.T) {
		log := new(panicsOnce)
		j := open(t, path)
		j.log = slog.New(slog.NewTextHandler(log, nil))
		go j.Run(t.Context())

		// A directory in the file's place makes the write fail, which is logged.
		if err := os.Mkdir(path, 0o700); err != nil {
			t.Fatal(err)
		}
		j.Put(1, "before")
		time.Sleep(time.Second)
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}

		j.Put(2, "after")
		time.Sleep(time.Second)
		synctest.Wait()
		if got := maps.Collect(open(t, path).Entries()); len(got) != 2 || log.lines != 2 {
			t.Errorf("the file holds %v, after %d lines of log", got, log.lines)
		}
	})
}
