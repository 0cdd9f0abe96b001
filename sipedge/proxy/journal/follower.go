package journal

import (
	"slices"

	"pbxmate/internal/wake"
)

// Change is an entry as it is now. Its value is empty if it was deleted.
type Change struct {
	Key   uint64 `json:"key"`
	Value string `json:"value,omitempty"`
}

// Follower copies a journal to somewhere else, at its own pace. An entry that changes twice meanwhile is taken once.
type Follower struct {
	Changed wake.Signal

	journal *Journal
	changed map[uint64]struct{} // the journal's mutex guards it
}

// Follow starts with every entry as a change. Close the follower afterwards.
func (j *Journal) Follow() *Follower {
	j.mu.Lock()
	defer j.mu.Unlock()

	f := &Follower{Changed: wake.New(), journal: j, changed: map[uint64]struct{}{}}
	for key := range j.live {
		f.changed[key] = struct{}{}
	}
	f.Changed.Send()
	j.followers = append(j.followers, f)
	return f
}

// Take gives the changes since it was last called.
func (f *Follower) Take() (changes []Change) {
	f.journal.mu.Lock()
	defer f.journal.mu.Unlock()

	for key := range f.changed {
		changes = append(changes, Change{Key: key, Value: f.journal.live[key]})
	}
	f.changed = map[uint64]struct{}{}
	return changes
}

// Close ends the following.
func (f *Follower) Close() {
	j := f.journal
	j.mu.Lock()
	defer j.mu.Unlock()
	j.followers = slices.DeleteFunc(j.followers, func(other *Follower) bool { return other == f })
}

// Has reports whether an entry has this value.
func (j *Journal) Has(key uint64, value string) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.live[key] == value
}

func (j *Journal) tellFollowers(key uint64) {
	for _, f := range j.followers {
		f.changed[key] = struct{}{}
		f.Changed.Send()
	}
}
