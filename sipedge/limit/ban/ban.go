// Package ban keeps the sources that go on sending refused requests.
package ban

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pbxmate/internal/conf"
)

// Ban is one banned source.
type Ban struct {
	Address netip.Addr `json:"address"`
	Until   time.Time  `json:"until"`
}

// Status is the list's counters.
type Status struct {
	Banned  int    `json:"banned"`
	Bans    uint64 `json:"bans"`    // made by this node
	Dropped uint64 `json:"dropped"` // requests of banned sources
}

// suspect counts a source's refusals since a time.
type suspect struct {
	since    time.Time
	refusals int
}

// List is safe for concurrent use, and never waits for Redis during a request.
type List struct {
	isPeer func(netip.Addr) bool
	log    *slog.Logger
	shared *redisCopy // nil without Redis

	mu       sync.Mutex
	settings Settings
	suspects map[netip.Addr]suspect
	banned   map[netip.Addr]time.Time
	unsynced map[netip.Addr]time.Time // bans that Redis does not have yet; nil without it
	status   Status
}

// New makes an empty list, which never bans an address for which isPeer is true.
func New(settings Settings, isPeer func(netip.Addr) bool, log *slog.Logger) *List {
	return &List{
		settings: settings,
		isPeer:   isPeer,
		log:      log,
		suspects: map[netip.Addr]suspect{},
		banned:   map[netip.Addr]time.Time{},
	}
}

// Configure takes new settings, and keeps the bans.
func (l *List) Configure(settings Settings) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settings = settings
}

// exempt is asked at each use, since a banned address may be configured as a gateway later.
func (l *List) exempt(addr netip.Addr) bool {
	return l.settings.Disabled || l.isPeer(addr) ||
		slices.ContainsFunc(l.settings.Never, func(n conf.Network) bool { return n.Contains(addr) })
}

// Silences reports whether a source is banned, and counts the answer that it then does not get.
func (l *List) Silences(addr netip.Addr) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.silences(addr.Unmap().WithZone(""), time.Now())
}

func (l *List) silences(addr netip.Addr, now time.Time) bool {
	if !now.Before(l.banned[addr]) || l.exempt(addr) {
		return false
	}
	l.status.Dropped++
	return true
}

// CountRefusal counts a refused request, and reports whether its source is banned and gets no answer.
func (l *List) CountRefusal(addr netip.Addr) (banned bool) {
	if l == nil {
		return false
	}
	addr = addr.Unmap().WithZone("")
	now := time.Now()

	l.mu.Lock()
	defer l.mu.Unlock()

	banned = l.silences(addr, now)
	if banned || !addr.IsValid() || l.exempt(addr) {
		return banned
	}

	s, watched := l.suspects[addr]
	if now.Sub(s.since) > l.settings.Within.Std() {
		s = suspect{since: now}
	}
	s.refusals++

	// The request that earns a ban is still answered.
	if s.refusals >= l.settings.Refusals {
		l.ban(addr, now, s.refusals)
		return false
	}

	if !watched {
		makeRoom(l.suspects, l.settings.MaxEntries, func(s suspect) time.Time { return s.since })
	}
	l.suspects[addr] = s
	return false
}

func (l *List) ban(addr netip.Addr, now time.Time, refusals int) {
	delete(l.suspects, addr)
	for _, bans := range []map[netip.Addr]time.Time{l.banned, l.unsynced} {
		if bans != nil {
			makeRoom(bans, l.settings.MaxEntries, func(until time.Time) time.Time { return until })
			bans[addr] = now.Add(l.settings.Duration.Std())
		}
	}
	l.status.Bans++

	// The fail2ban filter matches this line. It holds nothing that the source wrote.
	l.log.Warn("source banned", "address", addr.String(), "refusals", refusals, "duration", l.settings.Duration.String())
}

// makeRoom drops the oldest of a few random entries, which costs the same however large the map is.
func makeRoom[V any](entries map[netip.Addr]V, limit int, age func(V) time.Time) {
	const sample = 16
	for len(entries) >= limit {
		var oldest netip.Addr
		seen := 0
		for addr, value := range entries {
			if seen == 0 || age(value).Before(age(entries[oldest])) {
				oldest = addr
			}
			seen++
			if seen == sample {
				break
			}
		}
		delete(entries, oldest)
	}
}

// Bans lists the bans in force, the one that ends last first.
func (l *List) Bans() []Ban {
	bans := l.snapshot()
	slices.SortFunc(bans, func(a, b Ban) int { return cmp.Or(b.Until.Compare(a.Until), a.Address.Compare(b.Address)) })
	return bans
}

func (l *List) snapshot() []Ban {
	l.mu.Lock()
	defer l.mu.Unlock()

	return l.inForce()
}

// inForce lists the bans that hold, and forgets the others.
func (l *List) inForce() []Ban {
	bans := []Ban{}
	now := time.Now()
	for addr, until := range l.banned {
		if now.Before(until) && !l.exempt(addr) {
			bans = append(bans, Ban{addr, until})
		} else {
			delete(l.banned, addr)
		}
	}
	return bans
}

// Status returns the counters.
func (l *List) Status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.status.Banned = len(l.inForce())
	return l.status
}

// lift ends the ban of an address on this node, or all bans for the zero address.
func (l *List) lift(addr netip.Addr) []Ban {
	l.mu.Lock()
	defer l.mu.Unlock()
	lifted := slices.DeleteFunc(l.inForce(), func(b Ban) bool { return addr.IsValid() && b.Address != addr })
	for _, b := range lifted {
		delete(l.banned, b.Address)
		delete(l.unsynced, b.Address)
	}
	return lifted
}
