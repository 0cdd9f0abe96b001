package recovery

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
)

// Plan is the calls that a failed master has left.
type Plan struct {
	core    string
	db      *calldb.DB // nil when the rows could not be read
	calls   []*call
	rowless []picture.Leg // legs that FreeSWITCH cannot recover
}

// inputs are what a plan is made from.
type inputs struct {
	core     string
	profiles []string // those that run here
	rows     []calldb.Row
	stored   map[string]picture.Stored
	here     []string // the legs that this node has already

	plainPeer bool // see Options.PlainPeer
}

// call is one leg, or two that were bridged. The leg that made the bridge comes first.
type call struct {
	legs   []*leg
	orphan bool // it was bridged to a leg that has no row

	awaitsPhone bool      // a leg was deferred, so FreeSWITCH will not bridge them
	lookedAt    time.Time // when its legs were last dumped
	idleSince   time.Time // since when its legs have been ready, and doing nothing
	bridging    bridgeState
	hold        holdState
	holdSince   time.Time
}

// leg is one row, and what is known and done about it.
type leg struct {
	uuid    string
	profile string
	channel *channel
	known   picture.Leg // zero when the old master had stored nothing
	dialog  picture.Dialog

	holding  bool // its hold is to be restored
	deferred bool // it waits for its phone to connect again
	message  *message

	endedBefore bool // this FreeSWITCH had hung it up before, while another node went on with it

	invited    time.Time     // when its re-INVITE was sent, at the latest
	dump       picture.Event // as last seen; nil when it is not up
	restored   bool
	hearsMusic bool // while its partner is deferred
	probe      *probe
}

// maxAge is that of the oldest picture whose phones may still be waiting.
const maxAge = time.Hour

func newPlan(now time.Time, in inputs) *Plan {
	plan := &Plan{core: in.core}

	taken := map[string]bool{} // legs that have a row, or are here
	for _, uuid := range in.here {
		taken[uuid] = true
	}

	legs := map[string]*leg{}
	for _, row := range in.rows {
		channel, understood := parseChannel(row.Metadata)
		if understood && !taken[row.UUID] && isWord(row.UUID) && slices.Contains(in.profiles, row.Profile) {
			legs[row.UUID] = &leg{uuid: row.UUID, profile: row.Profile, channel: channel, known: in.stored[row.UUID].Leg}
		}
		taken[row.UUID] = true
	}

	for _, uuid := range slices.Sorted(maps.Keys(in.stored)) {
		if stored := in.stored[uuid]; stored.Core != in.core && !taken[uuid] && stored.Age < maxAge {
			plan.rowless = append(plan.rowless, stored.Leg)
		}
	}

	plan.calls = group(legs)
	for _, call := range plan.calls {
		call.correct(now, in.plainPeer)
	}
	resumePlaces(now, plan.calls)
	return plan
}

// group finds each leg's partner. FreeSWITCH writes its rows late, so one of two may not yet name the other.
func group(legs map[string]*leg) (calls []*call) {
	ordered := slices.SortedFunc(maps.Values(legs), func(a, b *leg) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.uuid, b.uuid))
	})

	grouped := map[*leg]bool{}
	for _, first := range ordered {
		second := legs[first.partner()]
		if second == nil || second == first || grouped[first] || grouped[second] {
			continue
		}
		if other := second.partner(); other == first.uuid || legs[other] == nil {
			grouped[first], grouped[second] = true, true
			calls = append(calls, &call{legs: []*leg{first, second}})
		}
	}

	for _, single := range ordered {
		if !grouped[single] {
			calls = append(calls, &call{legs: []*leg{single}, orphan: single.partner() != ""})
		}
	}
	return calls
}

// rank puts first the legs that are likely to have made their bridge.
func (l *leg) rank() int {
	switch {
	case l.channel.hasFlag(flagBridgeOriginator):
		return 0
	case !l.channel.isOutbound():
		return 1
	}
	return 2
}

// partner is the leg that this one was bridged to.
func (l *leg) partner() string {
	if l.known.Partner == "" && l.known.Place.Application != "" {
		return "" // it has moved on
	}
	return cmp.Or(l.known.Partner, l.channel.get("signal_bond"))
}

// add takes in a later try. It keeps the calls that FreeSWITCH has taken in the meantime.
func (p *Plan) add(later *Plan) {
	planned := map[string]bool{}
	for _, l := range later.legs() {
		planned[l.uuid] = true
	}
	isPlanned := func(l *leg) bool { return planned[l.uuid] }

	// A call of which only one leg was taken stays as it was first seen.
	p.calls = slices.DeleteFunc(p.calls, func(c *call) bool { return isPlanned(c.legs[0]) && isPlanned(c.legs[len(c.legs)-1]) })
	clear(planned)
	for _, l := range p.legs() {
		planned[l.uuid] = true
	}

	p.core = later.core
	p.rowless = slices.DeleteFunc(later.rowless, func(l picture.Leg) bool { return planned[l.UUID] })
	for _, c := range later.calls {
		if !slices.ContainsFunc(c.legs, isPlanned) {
			p.calls = append(p.calls, c)
		}
	}
}

func (p *Plan) legs() (all []*leg) {
	for _, call := range p.calls {
		all = append(all, call.legs...)
	}
	return all
}

func (l *leg) editedRow() calldb.Row {
	return calldb.Row{UUID: l.uuid, Metadata: l.channel.String(), Deferred: l.deferred}
}
