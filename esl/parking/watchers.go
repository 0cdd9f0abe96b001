package parking

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

// watcherTable, in mod_hash, keeps the watchers for a daemon that starts later. No command of FreeSWITCH lists them.
const watcherTable = "pbxmate_watchers"

var watcherRow = regexp.MustCompile(`(?m)^D/` + watcherTable + `_[\w%]+/(\S+)$`)

// watcher is a subscription to a slot's lamp (RFC 6665).
type watcher struct {
	CallID  string        `json:"call_id"`
	From    esl.Extension `json:"from,omitzero"`
	Slot    string        `json:"slot"`
	Host    string        `json:"host"` // the one that it subscribed at
	Expires time.Time     `json:"expires"`
}

func (w watcher) key() string { return watcherTable + "/" + esl.Encode(w.CallID) }

// hears reports whether FreeSWITCH may send it the state of a slot. It takes the server's own address for any domain.
func (w watcher) hears(at slotID) bool {
	return w.Slot == at.slot && (w.Host == at.domain || isAddress(w.Host) || isAddress(at.domain))
}

func isAddress(host string) bool {
	_, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil
}

func (f *Feature) restoreWatchers() {
	rows, _ := f.fs.API("hash_dump db " + watcherTable)
	for _, row := range watcherRow.FindAllStringSubmatch(rows, -1) {
		if w, ok := esl.DecodeState[watcher](row[1]); ok {
			f.keepWatcher(w)
		}
	}
}

func (f *Feature) addWatcher(w watcher) {
	f.fs.Run("hash insert/" + w.key() + "/" + esl.EncodeState(w))
	f.keepWatcher(w)
}

func (f *Feature) keepWatcher(w watcher) {
	f.watchers[w.CallID] = w
	f.fs.After(time.Until(w.Expires), func() {
		if f.watchers[w.CallID] == w {
			delete(f.watchers, w.CallID)
			f.fs.Run("hash delete/" + w.key())
		}
	})
}

// watchersOf lists those that hear of a slot, apart from the users of other domains, and tells whether there are such.
func (f *Feature) watchersOf(at slotID) (rightful []watcher, overheard bool) {
	for _, w := range f.watchers {
		switch {
		case !w.hears(at):
		case f.isForeign(w.From, at.domain):
			overheard = true
		default:
			rightful = append(rightful, w)
		}
	}

	slices.SortFunc(rightful, func(a, b watcher) int { return strings.Compare(a.CallID, b.CallID) })
	return rightful, overheard
}

// isForeign asks the directory, since with force-register-domain a phone's From may have any name for the one domain.
func (f *Feature) isForeign(user esl.Extension, domain string) bool {
	if user.IsZero() || strings.EqualFold(user.Domain, domain) {
		return false
	}

	if !f.isDomain[user.Domain] {
		exists, _ := f.fs.API("user_exists id " + user.User + " " + user.Domain)
		if exists != "true" {
			return false
		}
		f.isDomain[user.Domain] = true
	}
	return true
}
