// Package forward has the kernel pass RTP between the two phones of a call. It needs CAP_NET_ADMIN.
//
// It keeps an nftables table for each address family, which rules.go describes. A packet is passed on only while
// the gate is open, its receiver is itself sending, and FreeSWITCH has not yet sent that receiver anything.
package forward

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/nftables"
)

// GateTime is how long the gate stays open unless it is opened again.
const GateTime = 2 * time.Second

// callsPerCommit keeps a transaction within the socket's buffer.
const callsPerCommit = 50

// Leg is the RTP between FreeSWITCH and one phone.
type Leg struct {
	Local, Remote netip.AddrPort
	Audio         uint8 // the payload type
	Keys          uint8 // that of RFC 4733 events; zero without them
}

// Call is two legs of one address family, with one codec.
type Call [2]Leg

// Forwarder is for one goroutine. After an error it forwards nothing, and the next Load begins anew.
type Forwarder struct {
	name     string
	families []family

	kernel *kernel // nil until Load, and after an error
	tables []*table
	loaded map[Call]bool
}

// New is for calls on these addresses. It changes nothing yet.
func New(floating []netip.Addr) *Forwarder {
	// A host may be in several pairs.
	f := &Forwarder{name: "pbxmate_" + strings.NewReplacer(".", "_", ":", "_").Replace(floating[0].String())}
	for _, candidate := range []family{ipv4, ipv6} {
		if slices.ContainsFunc(floating, candidate.has) {
			f.families = append(f.families, candidate)
		}
	}
	return f
}

// Load makes these the calls that an open gate lets through, and returns how many of them it can forward.
func (f *Forwarder) Load(calls []Call) (int, error) {
	if err := f.load(f.usable(calls)); err != nil {
		return 0, f.fail(err)
	}
	return len(f.loaded), nil
}

// usable leaves out the calls that no table can take, and all that claim one port: at least one of those is wrong.
func (f *Forwarder) usable(calls []Call) map[Call]bool {
	claims := map[netip.AddrPort]int{}
	for _, call := range calls {
		claims[call[0].Local]++
		claims[call[1].Local]++
	}

	usable := map[Call]bool{}
	for _, call := range calls {
		isUnique := claims[call[0].Local] == 1 && claims[call[1].Local] == 1
		if isUnique && slices.ContainsFunc(f.families, call.isIn) {
			usable[call] = true
		}
	}
	return usable
}

func (c Call) isIn(f family) bool {
	return f.has(c[0].Local.Addr()) && f.has(c[0].Remote.Addr()) && f.has(c[1].Local.Addr()) && f.has(c[1].Remote.Addr())
}

func (f *Forwarder) load(wanted map[Call]bool) error {
	if f.kernel == nil {
		if err := f.createTables(); err != nil {
			return err
		}
	}
	if maps.Equal(wanted, f.loaded) {
		return nil
	}

	// Removals go first, since a new call may have the port of an old one.
	if err := f.change(without(f.loaded, wanted), (*table).remove); err != nil {
		return err
	}
	if err := f.change(without(wanted, f.loaded), (*table).add); err != nil {
		return err
	}

	f.loaded = wanted
	if len(wanted) > 0 {
		return nil
	}
	for _, t := range f.tables {
		t.reset()
	}
	return f.kernel.commit()
}

func without(calls, others map[Call]bool) []Call {
	return slices.DeleteFunc(slices.Collect(maps.Keys(calls)), func(call Call) bool { return others[call] })
}

func (f *Forwarder) change(calls []Call, apply func(*table, []Call)) error {
	for some := range slices.Chunk(calls, callsPerCommit) {
		for _, t := range f.tables {
			apply(t, slices.DeleteFunc(slices.Clone(some), func(call Call) bool { return !call.isIn(t.family) }))
		}
		if err := f.kernel.commit(); err != nil {
			return err
		}
	}
	return nil
}

func (f *Forwarder) createTables() (err error) {
	f.kernel, err = dialKernel()
	if err != nil {
		return err
	}

	for _, family := range f.families {
		handle := &nftables.Table{Name: f.name, Family: family.id}
		if err := f.kernel.createTable(handle); err != nil {
			return err
		}
		f.tables = append(f.tables, newTable(f.kernel, handle, family))
		if err := f.kernel.commit(); err != nil {
			return err
		}
	}
	return nil
}

// OpenGate lets the loaded calls through for GateTime. Loading none closes it.
func (f *Forwarder) OpenGate() error {
	if len(f.loaded) == 0 {
		return nil
	}

	for _, t := range f.tables {
		t.openGate()
	}
	if err := f.kernel.commit(); err != nil {
		return f.fail(err)
	}
	return nil
}

func (f *Forwarder) fail(err error) error {
	f.Close()
	cause, _, _ := strings.Cut(err.Error(), "\n") // each later message of the transaction fails too
	return fmt.Errorf("nftables: %s", cause)
}

// Close deletes the tables.
func (f *Forwarder) Close() {
	if f.kernel != nil {
		for _, t := range f.tables {
			f.kernel.DelTable(t.handle)
		}
		_ = f.kernel.commit() // what is left has its gate closed within GateTime
		_ = f.kernel.CloseLasting()
	}
	f.kernel, f.tables, f.loaded = nil, nil, nil
}
