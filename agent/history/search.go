package history

import (
	"bytes"
	"context"
	"iter"
	"math"
	"strings"
	"time"

	"pbxmate/internal/tenant"
	"pbxmate/sipedge/proxy"
)

// maxSearches read the files at once. Others wait, so that searches cannot take every core from the calls.
const maxSearches = 4

// Filter chooses records. Its zero value matches all.
type Filter struct {
	Since, Until time.Time // of the call's end; Until itself is left out
	Number       string    // any part of the caller's or the called number
	Dialled      string    // Number without its separators, which matches too
	Trunk        string
	Outcome      Outcome
	Domains      tenant.Domains
}

// Matches reports whether a record meets every condition.
func (f Filter) Matches(r *Record) bool {
	inTime := !r.Ended.Before(f.Since) && (f.Until.IsZero() || r.Ended.Before(f.Until))
	hasNumber := f.hasNumber(func(part string) bool { return strings.Contains(r.From, part) || strings.Contains(r.To, part) })
	hasTrunk := f.Trunk == "" || r.Trunk == f.Trunk
	hasOutcome := f.Outcome == "" || r.Outcome == f.Outcome
	return inTime && hasNumber && hasTrunk && hasOutcome && f.Domains.Cover(r.Tenant)
}

// mayMatch rules out most lines without decoding them. With an escape, a text may be spelt otherwise.
func (f Filter) mayMatch(line []byte) bool {
	has := func(text string) bool { return bytes.Contains(line, []byte(text)) }
	return has(`\`) || (f.hasNumber(has) && has(f.Trunk) && has(string(f.Outcome)))
}

func (f Filter) hasNumber(has func(part string) bool) bool {
	return has(f.Number) || (f.Dialled != "" && has(f.Dialled))
}

// recordKey tells one call's record from another's.
type recordKey struct {
	callID         string
	direction      proxy.Direction
	started, ended int64
}

func (r *Record) key() recordKey {
	callID := string([]rune(r.CallID)) // as JSON gives back what is not UTF-8
	return recordKey{callID, r.Direction, r.Started.UnixNano(), r.Ended.UnixNano()}
}

// Search yields the records that match, newest first, in bounded memory.
// Those in memory are merged in, since they may not have reached the file.
func (h *History) Search(ctx context.Context, filter Filter) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		select {
		case h.searches <- struct{}{}:
			defer func() { <-h.searches }()
		case <-ctx.Done():
			yield(nil, ctx.Err())
			return
		}

		held := h.Recent(math.MaxInt, filter.Matches)
		isHeld := make(map[recordKey]bool, len(held))
		for i := range held {
			isHeld[held[i].key()] = true
		}
		yieldHeldSince := func(ended time.Time) (more bool) {
			for ; len(held) > 0 && !held[0].Ended.Before(ended); held = held[1:] {
				if !yield(&held[0], nil) {
					return false
				}
			}
			return true
		}

		for record, err := range h.file.stored(ctx, filter.Since, filter.mayMatch) {
			if err != nil {
				yield(nil, err)
				return
			}
			if !filter.Matches(record) {
				continue
			}

			more := yieldHeldSince(record.Ended)
			if more && !isHeld[record.key()] {
				more = yield(record, nil)
			}
			if !more {
				return
			}
		}
		yieldHeldSince(time.Time{})
	}
}
