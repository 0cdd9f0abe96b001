package history

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"
	"syscall"
	"time"
)

const (
	blockBytes   = 64 << 10
	maxLineBytes = 1 << 20 // far more than any record takes
)

// stored yields the records in the files, the last written first. It passes over damaged lines,
// the files that were last written before since, and the lines for which mayMatch is false.
func (f *file) stored(ctx context.Context, since time.Time, mayMatch func(line []byte) bool) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		for line, err := range f.lines(since) {
			if err = errors.Join(err, ctx.Err()); err != nil {
				yield(nil, fmt.Errorf("read the call records: %w", err))
				return
			}
			if !mayMatch(line) {
				continue
			}

			record := new(Record)
			if err := json.Unmarshal(line, record); err != nil || record.Ended.IsZero() {
				continue
			}
			if !yield(record, nil) {
				return
			}
		}
	}
}

// lines goes through the present file and then the older ones. One that is rotated meanwhile is read only once.
func (f *file) lines(since time.Time) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		var seen []fs.FileInfo
		for age := range f.settings.KeepFiles + 1 {
			in, info, err := openRegular(f.name(age))
			if err != nil {
				yield(nil, err)
				return
			}
			if in == nil {
				continue
			}

			wanted := !info.ModTime().Add(time.Second).Before(since) && // some file systems keep whole seconds
				!slices.ContainsFunc(seen, func(other fs.FileInfo) bool { return os.SameFile(info, other) })
			seen = append(seen, info)
			more := !wanted || readBackwards(in, info.Size(), yield)
			_ = in.Close() // it was only read
			if !more {
				return
			}
		}
	}
}

// openRegular gives no file and no error for one that is absent, or is a pipe or a device.
func openRegular(path string) (*os.File, fs.FileInfo, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, nil, nil
	}

	in, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}

	info, err := in.Stat()
	if err != nil {
		return nil, nil, errors.Join(err, in.Close())
	}
	return in, info, nil
}

// readBackwards yields the lines before end, the last one first. It holds one block and one line at a time.
func readBackwards(in io.ReaderAt, end int64, yield func([]byte, error) bool) (more bool) {
	var text, tail []byte // tail is the end of a line that starts in an earlier block
	for end > 0 {
		size := int(min(end, blockBytes))
		end -= int64(size)
		text = slices.Grow(text[:0], size+len(tail))[:size]
		_, err := in.ReadAt(text, end)
		if errors.Is(err, io.EOF) {
			return true // logrotate's copytruncate has emptied it
		}
		if err != nil {
			yield(nil, err)
			return false
		}

		rest := slices.Concat(text, tail)
		for cut := bytes.LastIndexByte(rest, '\n'); cut >= 0; cut = bytes.LastIndexByte(rest, '\n') {
			if line := rest[cut+1:]; len(line) > 0 && !yield(line, nil) {
				return false
			}
			rest = rest[:cut]
		}
		tail = append(tail[:0], rest[:min(len(rest), maxLineBytes)]...)
	}
	return len(tail) == 0 || yield(tail, nil)
}
