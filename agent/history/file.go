package history

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"pbxmate/internal/conf"
)

// gather is how long records wait for each other after a write, so that a busy edge makes few.
const gather = 100 * time.Millisecond

// Settings is the [call_records] table.
type Settings struct {
	Disabled  bool   `toml:"disabled"`
	File      string `toml:"file"`
	MaxSizeMB int    `toml:"max_size_mb"`
	KeepFiles int    `toml:"keep_files"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker, stateDir string) {
	s.File = c.Path(s.File)
	if s.File == "" {
		s.File = filepath.Join(stateDir, "call-records.jsonl")
	}

	conf.Range(c.Key("max_size_mb"), &s.MaxSizeMB, 50, 1, 1_000_000)
	conf.Range(c.Key("keep_files"), &s.KeepFiles, 4, 1, 1000)
}

// file is JSON Lines. It is opened for each batch, so another program may move it away at any time.
type file struct {
	settings Settings
	log      *slog.Logger
	buffer   bytes.Buffer
	failure  atomic.Pointer[error] // of the last write; nil if that worked
	lost     atomic.Uint64
}

func (f *file) write(records []*Record) {
	f.buffer.Reset()
	encoder := json.NewEncoder(&f.buffer)
	encoder.SetEscapeHTML(false)
	for _, r := range records {
		if err := encoder.Encode(r); err != nil {
			f.lost.Add(1)
		}
	}

	err := f.append(f.buffer.Bytes())
	wasFailing := f.failure.Load() != nil
	switch {
	case err != nil && !wasFailing:
		f.log.Error("call records are being lost", "error", err)
	case err == nil && wasFailing:
		f.log.Info("call records are written again", "lost", f.lost.Load())
	}
	if err != nil {
		f.failure.Store(&err)
		f.lost.Add(uint64(len(records)))
	} else {
		f.failure.Store(nil)
	}

	time.Sleep(gather)
}

func (f *file) append(lines []byte) error {
	path := f.settings.File
	if info, err := os.Stat(path); err == nil && info.Size() >= int64(f.settings.MaxSizeMB)<<20 {
		if err := f.rotate(); err != nil {
			return err
		}
	}

	out, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	if endsTorn(out) {
		lines = append([]byte{'\n'}, lines...)
	}
	_, err = out.Write(lines)
	return errors.Join(err, out.Close())
}

// endsTorn finds the part of a line that a crash or a full disk left, which must not spoil the next.
func endsTorn(out *os.File) bool {
	info, err := out.Stat()
	if err != nil || info.Size() == 0 {
		return false
	}

	var last [1]byte
	_, err = out.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}

func (f *file) rotate() error {
	for age := f.settings.KeepFiles; age > 1; age-- {
		if err := os.Rename(f.name(age-1), f.name(age)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return os.Rename(f.name(0), f.name(1))
}

// name is the file's path after so many rotations.
func (f *file) name(age int) string {
	if age == 0 {
		return f.settings.File
	}
	return f.settings.File + "." + strconv.Itoa(age)
}
