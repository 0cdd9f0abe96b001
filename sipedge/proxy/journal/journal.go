// Package journal keeps a map of calls, or of budgets' accounts, in a file, so that it outlives the process.
//
// After the version line, each line is a call in hex, and then its quoted value or "-".
package journal

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"maps"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
)

const (
	header     = "pbxmate journal 1\n"
	deleted    = "-"
	maxSize    = 512 * conf.MiB
	slack      = 4096             // dead records that are tolerated before the file is rewritten
	batchPause = time.Millisecond // bounds the writes a second, and what kill -9 can lose
)

// Journal is safe for concurrent use.
type Journal struct {
	path   string
	log    *slog.Logger
	opened map[uint64]string
	wake   wake.Signal

	mu      sync.Mutex
	live    map[uint64]string
	pending []byte
	records int // in the file and pending

	followers []*Follower

	file *os.File // Run's; nil when the next write must replace the file
}

// Open reads the file at path, if there is one, and writes nothing.
func Open(path string, log *slog.Logger) (*Journal, error) {
	raw, err := conf.ReadFile(path, maxSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}

	entries, damaged := parse(string(raw))
	if damaged {
		log.Warn("a journal is damaged or of another version; some of what was counted before the restart may be lost",
			"path", path)
	}

	return &Journal{path: path, log: log, opened: entries, live: maps.Clone(entries), wake: wake.New()}, nil
}

func parse(text string) (entries map[uint64]string, damaged bool) {
	entries = map[uint64]string{}
	body, known := strings.CutPrefix(text, header)
	if !known {
		return entries, text != ""
	}

	for line := range strings.Lines(body) {
		line, whole := strings.CutSuffix(line, "\n")
		if !whole { // the process ended in the middle of a write
			break
		}

		id, quoted, _ := strings.Cut(line, " ")
		call, badID := strconv.ParseUint(id, 16, 64)
		value, badValue := strconv.Unquote(quoted)
		switch {
		case badID == nil && quoted == deleted:
			delete(entries, call)
		case badID == nil && badValue == nil:
			entries[call] = value
		default:
			damaged = true
		}
	}
	return entries, damaged
}

// Entries is what the file held at Open.
func (j *Journal) Entries() iter.Seq2[uint64, string] { return maps.All(j.opened) }

// Put sets a call's value.
func (j *Journal) Put(call uint64, value string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.live[call] = value
	j.pending = appendPut(j.pending, call, value)
	j.recorded(call)
}

// Delete forgets a call.
func (j *Journal) Delete(call uint64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if _, held := j.live[call]; held {
		delete(j.live, call)
		j.pending = append(strconv.AppendUint(j.pending, call, 16), " "+deleted+"\n"...)
		j.recorded(call)
	}
}

func appendPut(out []byte, call uint64, value string) []byte {
	out = append(strconv.AppendUint(out, call, 16), ' ')
	return append(strconv.AppendQuote(out, value), '\n')
}

func (j *Journal) recorded(call uint64) {
	j.tellFollowers(call)
	j.records++
	j.wake.Send()
}

// Run writes changes until ctx ends, and then writes the last ones.
func (j *Journal) Run(ctx context.Context) {
	fault.Edge.KeepRunning(ctx, j.log, j.writeUntilDone)
}

func (j *Journal) writeUntilDone(ctx context.Context) {
	defer j.close() // after a panic too, so that the next write replaces the file

	failing := false // a run of failures is logged once
	for ctx.Err() == nil {
		select {
		case <-j.wake:
		case <-ctx.Done():
		}

		err := j.write()
		if err != nil && !failing {
			j.log.Error("cannot write a journal, so a restart would lose what it counts", "error", err)
		}
		failing = err != nil
		if failing {
			j.close()
		}

		select {
		case <-time.After(batchPause):
		case <-ctx.Done():
		}
	}

	if err := j.write(); err != nil && !failing {
		j.log.Error("cannot write a journal", "error", err)
	}
}

func (j *Journal) close() {
	if j.file != nil {
		_ = j.file.Close()
		j.file = nil
	}
}

// takePending returns the records to append, and every live call too if the file is to be replaced instead.
func (j *Journal) takePending() (batch []byte, whole map[uint64]string) {
	j.mu.Lock()
	defer j.mu.Unlock()

	batch = j.pending
	j.pending = nil

	mostlyDead := j.records > 2*len(j.live)+slack
	if len(batch) > 0 && (j.file == nil || mostlyDead) {
		whole = maps.Clone(j.live)
		j.records = len(j.live)
	}
	return batch, whole
}

func (j *Journal) write() error {
	batch, whole := j.takePending()
	switch {
	case whole != nil:
		return j.replace(whole)
	case len(batch) > 0:
		_, err := j.file.Write(batch)
		return err
	}
	return nil
}

func (j *Journal) replace(entries map[uint64]string) (err error) {
	j.close()
	text := []byte(header)
	for call, value := range entries {
		text = appendPut(text, call, value)
	}

	if err := conf.WriteState(j.path, text); err != nil {
		return fmt.Errorf("%s: %w", j.path, err)
	}
	j.file, err = os.OpenFile(j.path, os.O_WRONLY|os.O_APPEND, 0)
	return err
}
