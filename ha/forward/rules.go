package forward

import (
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// A phone's packet is taken on the input hook, so only when this host has the address and its firewall has accepted
// the packet. It is addressed to the partner, copied, and put back as it was for FreeSWITCH. The copy leaves as any
// local packet does, through the firewall again, so nothing needs ip_forward.
//
//	input        finds the leg, and goes to its
//	types_...    which notes that the phone is sending, and at an open gate sends each agreed payload type to its
//	type_A_to_B  which gives the packet the partner's payload type for the length of
//	copy, send   which address it to the partner, copy it, and address it back.
//	output       notes the phones that FreeSWITCH sends to.
//
// Each rule can be written in nft(8), so a saved `nft list ruleset` still loads.

// afterFirewall follows the filter, security and NAT chains of nftables, iptables and firewalld.
const afterFirewall = 1000

func (t *table) addHooks() {
	for name, hook := range map[string]*nftables.ChainHook{"input": nftables.ChainHookInput, "output": nftables.ChainHookOutput} {
		t.chains[name] = t.kernel.AddChain(&nftables.Chain{
			Table: t.handle, Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityRef(afterFirewall),
		})
	}

	// FreeSWITCH tests each new port with a packet to itself, which does not match since it is not from the phone.
	t.rule("input", isUDP(), load(t.source(), t.destination()), verdictFrom(t.legs))

	// Behind NAT, FreeSWITCH first sends to the address in the SDP. That does not match, so the copies go on.
	t.rule("output", isUDP(), load(t.destination(), t.source()), isIn(t.watched), hasSocket(), load(t.source()), insert(t.resumed))
}

func (t *table) rule(chain string, parts ...steps) {
	t.kernel.AddRule(&nftables.Rule{Table: t.handle, Chain: t.chains[chain], Exprs: slices.Concat(parts...)})
}

// chain has fill add the rules of a chain that is not there yet, and returns its name.
func (t *table) chain(name string, fill func(name string)) string {
	if t.chains[name] == nil {
		t.chains[name] = t.kernel.AddChain(&nftables.Chain{Table: t.handle, Name: name})
		fill(name)
	}
	return name
}

// typesChain is shared by all legs with these payload types.
func (t *table) typesChain(from, to Leg) string {
	return t.chain(fmt.Sprintf("types_%d_%d_to_%d_%d", from.Audio, from.Keys, to.Audio, to.Keys), func(name string) {
		t.rule(name, isUDP(), load(t.destination()), insert(t.sending))
		t.rule(name, loadProtocol(), isNotIn(t.gate), verdict(expr.VerdictAccept, ""))

		pass := func(in, out uint8) {
			t.rule(name, isUDP(), isRTP(in), verdict(expr.VerdictGoto, t.typeChain(in, out)))
		}
		pass(from.Audio, to.Audio)
		if from.Keys != 0 && to.Keys != 0 {
			pass(from.Keys, to.Keys)
		}
	})
}

func (t *table) typeChain(in, out uint8) string {
	if in == out {
		return t.copyChain()
	}
	return t.chain(fmt.Sprintf("type_%d_to_%d", in, out), func(name string) {
		t.rule(name, isUDP(), setPayloadType(out), verdict(expr.VerdictJump, t.copyChain()))
		t.rule(name, isUDP(), setPayloadType(in))
	})
}

// copyChain drops a packet that is left half rewritten, as when its call is removed at that moment.
func (t *table) copyChain() string {
	send := t.chain("send", func(name string) {
		t.rule(name, isUDP(), load(t.source()), isIn(t.sending), load(t.source()), isNotIn(t.resumed), t.setHopLimit(), t.sendCopy())
		t.rule(name, isUDP(), t.swapLegs(t.source(), t.destination()), verdict(expr.VerdictReturn, ""))
		t.rule(name, verdict(expr.VerdictDrop, ""))
	})

	return t.chain("copy", func(name string) {
		t.rule(name, isUDP(), t.swapLegs(t.destination(), t.source()), verdict(expr.VerdictGoto, send))
		t.rule(name, verdict(expr.VerdictDrop, ""))
	})
}

// swapLegs turns a packet of one leg into one of its partner, in the other direction. Doing it twice undoes it.
func (t *table) swapLegs(local, remote end) steps {
	return slices.Concat(
		load(local), valueFrom(t.partnerAddress), t.storeAddress(remote),
		load(local), valueFrom(t.partnerPort), storeUDP(remote.port),
		load(remote), valueFrom(t.remoteAddress), t.storeAddress(local),
		load(remote), valueFrom(t.remotePort), storeUDP(local.port),
	)
}
