package budget

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	recordVersion = 1
	slicesAPeriod = 20 // so use counts for at most a twentieth of the period too long
	maxKeyBytes   = 128
)

// ID names an account: one value of one budget's per.
type ID struct {
	Budget string `json:"budget"`
	Key    string `json:"key"`
}

// boundedKey keeps long or malformed values apart, in a form that JSON gives back unchanged.
func boundedKey(value string) string {
	if len(value) <= maxKeyBytes && utf8.ValidString(value) {
		return value
	}

	start := strings.ToValidUTF8(value[:min(len(value), maxKeyBytes/2)], "?")
	return fmt.Sprintf("%s~%.8x", start, sha256.Sum256([]byte(value)))
}

// journalKey is the same on every node. A caller cannot find a second value that has it.
func (id ID) journalKey() uint64 {
	sum := sha256.Sum256([]byte(id.Budget + "\n" + id.Key))
	return binary.BigEndian.Uint64(sum[:]) | 1 // 0 holds the node's name
}

// moment is Unix milliseconds. Zero is never.
type moment int64

func currentMoment() moment { return moment(time.Now().UnixMilli()) }

func (m moment) since(earlier moment) time.Duration {
	return time.Duration(m-earlier) * time.Millisecond
}

// record is an account as it is stored and sent. Copies merge in any order, and any number of times, to the same result:
// each node changes only its own share, and a lock holds unless it was cleared later.
type record struct {
	Version int `json:"version"`
	ID
	Tenant   string  `json:"tenant,omitempty"` // empty once calls of several have met in it
	Locked   moment  `json:"locked,omitempty"`
	LockedBy Limit   `json:"locked_by,omitempty"`
	Cleared  moment  `json:"cleared,omitempty"`
	Shares   []share `json:"shares,omitempty"`
}

// share is what one node has counted.
type share struct {
	Node    string  `json:"node"`
	Updated moment  `json:"updated"`
	Calls   int     `json:"calls,omitempty"`
	Use     []slice `json:"use,omitempty"` // oldest first
}

// slice is the use in a part of the period. It counts until a whole period after its last use.
type slice struct {
	Last     moment `json:"last"`
	Attempts int    `json:"attempts,omitempty"`
	Talk     int64  `json:"talk_ms,omitempty"`
}

func (r *record) shareOf(node string) *share {
	i := slices.IndexFunc(r.Shares, func(s share) bool { return s.Node == node })
	if i < 0 {
		i = len(r.Shares)
		r.Shares = append(r.Shares, share{Node: node})
	}
	return &r.Shares[i]
}

// merge reports whether other held anything new.
func (r *record) merge(other *record) (changed bool) {
	if other.Locked > r.Locked {
		r.Locked, r.LockedBy, changed = other.Locked, other.LockedBy, true
	}
	if other.Cleared > r.Cleared {
		r.Cleared, changed = other.Cleared, true
	}
	if other.Tenant != r.Tenant && r.Tenant != "" {
		r.Tenant, changed = "", true
	}

	for _, theirs := range other.Shares {
		if ours := r.shareOf(theirs.Node); theirs.Updated > ours.Updated {
			*ours, changed = theirs, true
		}
	}
	return changed
}

// current is the slice for use at this moment. No slice spans a clearing.
func (s *share) current(now, cleared moment, period time.Duration) *slice {
	now = max(now, cleared+1)
	width := moment(period.Milliseconds() / slicesAPeriod)

	last := len(s.Use) - 1
	if last < 0 || s.Use[last].Last <= cleared || s.Use[last].Last/width < now/width {
		s.Use = append(s.Use, slice{})
		last++
	}
	s.Use[last].Last = max(s.Use[last].Last, now)
	return &s.Use[last]
}

// counts reports whether a slice is within the period, and was not cleared.
func (r *record) counts(s slice, now moment, period time.Duration) bool {
	return s.Last > r.Cleared && now.since(s.Last) < period
}
