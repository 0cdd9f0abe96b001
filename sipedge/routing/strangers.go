package routing

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

const (
	maxStrangers    = 64
	strangerMemory  = 24 * time.Hour
	maxStrangerText = 64 // bytes
)

// Stranger is a source whose requests were refused, because no PBX or trunk has its address.
// The texts are from its last INVITE, or without one from its last request. The source chose them.
type Stranger struct {
	Address   netip.Addr `json:"address"`
	Requests  uint64     `json:"requests"`
	Last      time.Time  `json:"last"`
	Method    string     `json:"method"`
	From      string     `json:"from"`
	To        string     `json:"to"`
	UserAgent string     `json:"user_agent,omitempty"`
	Trunk     string     `json:"trunk,omitempty"` // whose number, user or domain it named
	Fix       string     `json:"fix"`

	source sip.Endpoint
}

// strangers is the latest of them.
type strangers struct {
	mu   sync.Mutex
	list []Stranger
}

// NoteStranger remembers the source of a request that Identify did not know.
func (r *Router) NoteStranger(from sip.Endpoint, request *sip.Message) {
	r.strangers.mu.Lock()
	defer r.strangers.mu.Unlock()

	stranger := r.strangers.entry(plain(from.Addr.Addr()))
	stranger.Requests++
	stranger.Last = time.Now()
	if stranger.Method == sip.INVITE && request.Method != sip.INVITE {
		return
	}

	target, _ := sip.ParseURI(request.URI)
	to, caller := request.Address(sip.To).URI, request.Address(sip.From).URI
	stranger.source = from
	stranger.Method = excerpt(request.Method)
	stranger.From = excerpt(caller.Number())
	stranger.To = excerpt(cmp.Or(target.Number(), to.Number()))
	stranger.UserAgent = excerpt(request.Header("User-Agent"))
	stranger.Trunk = r.snapshot.Load().table.trunkNamedIn(target, to, caller)
}

// entry makes room for a new address at the cost of the least telling one, so that scanners do not push a carrier out.
func (s *strangers) entry(addr netip.Addr) *Stranger {
	if i := slices.IndexFunc(s.list, func(known Stranger) bool { return known.Address == addr }); i >= 0 {
		return &s.list[i]
	}

	if len(s.list) == maxStrangers {
		slices.SortFunc(s.list, mostTellingFirst)
		s.list = s.list[:maxStrangers*3/4]
	}
	s.list = append(s.list, Stranger{Address: addr})
	return &s.list[len(s.list)-1]
}

// mostTellingFirst orders those that named a trunk before the others, and then the latest first.
func mostTellingFirst(a, b Stranger) int {
	return cmp.Or(rank(b.Trunk != "")-rank(a.Trunk != ""), b.Last.Compare(a.Last))
}

func excerpt(text string) string { return strings.Clone(text[:min(len(text), maxStrangerText)]) }

// trunkNamedIn guesses which trunk a request was meant for. It is empty when nothing points to one.
func (t *table) trunkNamedIn(target, to, caller sip.URI) string {
	for _, candidates := range [...][]*trunk.Trunk{
		t.byCallee[target.Number()], t.byCallee[to.Number()],
		t.byDomain[strings.ToLower(to.Host)], t.byDomain[strings.ToLower(caller.Host)],
	} {
		if len(candidates) > 0 {
			return candidates[0].Name
		}
	}
	return ""
}

// Strangers lists at most limit sources that were refused lately, and that would still be.
func (r *Router) Strangers(limit int) []Stranger {
	r.strangers.mu.Lock()
	defer r.strangers.mu.Unlock()

	s := r.snapshot.Load()
	r.strangers.list = slices.DeleteFunc(r.strangers.list, func(stranger Stranger) bool {
		return time.Since(stranger.Last) > strangerMemory || s.byAddress(stranger.source, nil) != Source{}
	})
	slices.SortFunc(r.strangers.list, mostTellingFirst)

	listed := append([]Stranger{}, r.strangers.list[:min(limit, len(r.strangers.list))]...)
	for i := range listed {
		listed[i].Fix = listed[i].fix()
	}
	return listed
}

// fix leaves the judgement to the operator, since anyone can name a trunk.
func (s Stranger) fix() string {
	if s.Trunk == "" {
		return fmt.Sprintf("if it is your carrier or PBX, add %q to allow in its [[trunk]] or [[pbx]], and reload", s.Address)
	}
	return fmt.Sprintf("if the carrier confirms the address, add %q to allow of the trunk %q, and reload", s.Address, s.Trunk)
}

// Summary says what the source sent, with its own texts quoted.
func (s Stranger) Summary() string {
	ago := time.Since(s.Last).Round(time.Second)
	return fmt.Sprintf("%d refused, the last %s ago, such as %q from %q to %q", s.Requests, ago, s.Method, s.From, s.To)
}
