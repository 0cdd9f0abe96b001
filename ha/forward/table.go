package forward

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// sendingTime outlasts the pauses of a codec that sends little during silence.
const sendingTime = 2 * time.Second

// table is the sets of one family. Each is a hash, so a packet costs the same however many calls there are.
type table struct {
	family
	kernel *kernel
	handle *nftables.Table
	chains map[string]*nftables.Chain

	gate *nftables.Set // has UDP in it while the gate is open

	// By a leg's remote and local ends.
	legs    *nftables.Set // the chain for its payload types
	watched *nftables.Set // the same keys, for FreeSWITCH's packets

	// By a leg's local end.
	partnerAddress, partnerPort *nftables.Set // its partner's local end
	remoteAddress, remotePort   *nftables.Set
	sending                     *nftables.Set // its phone has just sent a packet
	resumed                     *nftables.Set // FreeSWITCH has sent its phone one
}

// lastSetID numbers the sets, since the library's own counter is not safe for concurrent use.
var lastSetID atomic.Uint32

func newTable(k *kernel, handle *nftables.Table, f family) *table {
	t := &table{family: f, kernel: k, handle: handle, chains: map[string]*nftables.Chain{}}
	create := func(set nftables.Set) *nftables.Set {
		set.Table, set.ID = handle, lastSetID.Add(1)
		k.note(k.AddSet(&set, nil))
		return &set
	}

	port := nftables.TypeInetService
	end := nftables.MustConcatSetType(f.address, port)
	ends := nftables.MustConcatSetType(f.address, port, f.address, port)

	t.gate = create(nftables.Set{Name: "gate", KeyType: nftables.TypeInetProto, HasTimeout: true, Timeout: GateTime})
	t.legs = create(nftables.Set{Name: "legs", KeyType: ends, IsMap: true, DataType: nftables.TypeVerdict})
	t.watched = create(nftables.Set{Name: "watched", KeyType: ends})
	t.partnerAddress = create(nftables.Set{Name: "partner_address", KeyType: end, IsMap: true, DataType: f.address})
	t.partnerPort = create(nftables.Set{Name: "partner_port", KeyType: end, IsMap: true, DataType: port})
	t.remoteAddress = create(nftables.Set{Name: "remote_address", KeyType: end, IsMap: true, DataType: f.address})
	t.remotePort = create(nftables.Set{Name: "remote_port", KeyType: end, IsMap: true, DataType: port})
	t.sending = create(nftables.Set{Name: "sending", KeyType: end, Dynamic: true, HasTimeout: true, Timeout: sendingTime})
	t.resumed = create(nftables.Set{Name: "resumed", KeyType: end, Dynamic: true})

	t.addHooks()
	return t
}

func (t *table) add(calls []Call) {
	for set, elements := range t.elements(calls) {
		t.kernel.note(t.kernel.SetAddElements(set, elements))
	}
}

func (t *table) remove(calls []Call) {
	for set, elements := range t.elements(calls) {
		for i, element := range elements {
			elements[i] = nftables.SetElement{Key: element.Key}
		}
		t.kernel.note(t.kernel.SetDeleteElements(set, elements))
	}
}

func (t *table) elements(calls []Call) map[*nftables.Set][]nftables.SetElement {
	all := map[*nftables.Set][]nftables.SetElement{}
	put := func(set *nftables.Set, element nftables.SetElement) { all[set] = append(all[set], element) }

	for _, call := range calls {
		for i, leg := range call {
			partner := call[1-i]
			local := key(leg.Local)
			ends := slices.Concat(key(leg.Remote), local)

			put(t.legs, nftables.SetElement{Key: ends, VerdictData: &expr.Verdict{Kind: expr.VerdictGoto, Chain: t.typesChain(leg, partner)}})
			put(t.watched, nftables.SetElement{Key: ends})
			put(t.partnerAddress, nftables.SetElement{Key: local, Val: partner.Local.Addr().AsSlice()})
			put(t.partnerPort, nftables.SetElement{Key: local, Val: portBytes(partner.Local)})
			put(t.remoteAddress, nftables.SetElement{Key: local, Val: leg.Remote.Addr().AsSlice()})
			put(t.remotePort, nftables.SetElement{Key: local, Val: portBytes(leg.Remote)})
		}
	}
	return all
}

// key pads the port to a register, as each part of a concatenation is.
func key(end netip.AddrPort) []byte {
	return slices.Concat(end.Addr().AsSlice(), portBytes(end), []byte{0, 0})
}

func portBytes(end netip.AddrPort) []byte { return binary.BigEndian.AppendUint16(nil, end.Port()) }

// openGate replaces the element, since adding it again would not renew it.
func (t *table) openGate() {
	t.kernel.FlushSet(t.gate)
	t.kernel.note(t.kernel.SetAddElements(t.gate, []nftables.SetElement{{Key: []byte{unix.IPPROTO_UDP}}}))
}

// reset closes the gate, and forgets what the packets have shown.
func (t *table) reset() {
	for _, set := range []*nftables.Set{t.gate, t.sending, t.resumed} {
		t.kernel.FlushSet(set)
	}
}
