package election

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pgregory.net/rapid"
)

const (
	interval  = 100 * time.Millisecond
	leaseTime = 2 * time.Second
	tick      = 5 * time.Millisecond
)

// world is two nodes, a witness and a lease, on a network that loses and delays packets.
type world struct {
	t     *rapid.T
	dice  *rand.Rand
	now   time.Time
	nodes [2]*simulated

	loss        float64
	delay       time.Duration
	split       bool // the nodes do not reach each other
	witnessDown bool
	helloLost   [2]bool // on the way to that node
	leaseDown   bool

	holder  *simulated
	expires time.Time
	// callsAt is the node that recovered the calls last.
	callsAt    *simulated
	promotions int
}

type simulated struct {
	*Machine
	config      Config
	conditions  Conditions
	inbox       []delivery
	orders      Orders
	nextProbe   time.Time
	nextLease   time.Time
	frozen      time.Time // until then
	cut         bool
	leaseCut    bool
	holdsCalls  bool
	mustRecover bool
}

type delivery struct {
	at   time.Time
	take func(*Machine, time.Time)
}

func newWorld(t *rapid.T, lease time.Duration) *world {
	w := &world{t: t, dice: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)), now: time.Unix(1e9, 0)}
	for i := range w.nodes {
		config := Config{Priority: rapid.SampledFrom([]uint8{1, 100, 254}).Draw(t, "priority"), Interval: interval, LeaseTime: lease}
		w.nodes[i] = &simulated{
			Machine: New(config, Past{}, w.now), config: config,
			conditions: Conditions{Self: netip.AddrFrom4([4]byte{192, 0, 2, byte(11 + i)}), Witnessed: true},
		}
	}
	w.run(3 * time.Second)
	w.run(time.Duration(w.dice.Int64N(int64(interval)))) // so that a fault falls anywhere between two adverts
	w.master()
	return w
}

func (w *world) run(length time.Duration) { w.runChecking(length, func() {}) }

func (w *world) runChecking(length time.Duration, check func()) {
	for end := w.now.Add(length); w.now.Before(end); w.now = w.now.Add(tick) {
		for i, node := range w.nodes {
			if !w.now.Before(node.frozen) {
				w.step(i)
			}
		}
		check()
	}
}

func (w *world) step(i int) {
	node, other := w.nodes[i], w.nodes[1-i]
	// After a stall the timer may run before the sockets are read.
	if timerDue := !w.now.Before(node.orders.Next); !timerDue || w.dice.IntN(2) == 0 {
		before := len(node.inbox)
		node.inbox = slices.DeleteFunc(node.inbox, func(d delivery) bool {
			arrived := !d.at.After(w.now)
			if arrived {
				d.take(node.Machine, w.now)
			}
			return arrived
		})
		if !timerDue && len(node.inbox) == before {
			w.probe(node, other)
			return
		}
	}
	orders := node.Step(w.now, node.conditions)
	node.orders = orders
	if orders.CallsLost {
		node.holdsCalls = false
	}
	if change := orders.Transition; change != nil {
		w.t.Logf("%s %s: %s, %s", w.now.Format("04:05.000"), node.conditions.Self, change.To, change.Reason)
		if change.To == Master {
			w.promotions++
			node.holdsCalls = true
		}
	}
	// Like the address reconciler, it recovers only once it may act: a master in doubt may yet yield.
	node.mustRecover = node.state == Master && (node.mustRecover || orders.Reclaim || orders.Transition != nil)
	// Like the recovery, it tries again while it cannot reach the database.
	if node.mustRecover && node.acts(w.now) && !node.cut {
		node.mustRecover = false
		w.callsAt = node
	}
	from, linked := node.conditions.Self, !node.cut && !other.cut && !w.split
	if orders.Hello != nil && linked && !w.helloLost[1-i] {
		w.post(other, func(m *Machine, now time.Time) { m.Hello(now, from, *orders.Hello, interval) })
	}
	if orders.Advert != nil && linked {
		w.post(other, func(m *Machine, now time.Time) { m.Advert(now, from, *orders.Advert, interval) })
	}
	w.probe(node, other)
}

func (w *world) probe(node, other *simulated) {
	if !w.now.Before(node.nextProbe) && !node.cut {
		node.nextProbe = w.now.Add(interval)
		if !w.witnessDown {
			w.post(node, func(m *Machine, now time.Time) { m.WitnessEcho(now) })
		}
		if !other.cut && !w.split { // a frozen daemon's host still answers
			w.post(node, func(m *Machine, now time.Time) { m.PeerEcho(now, other.conditions.Self) })
		}
	}
	if node.config.LeaseTime == 0 || w.now.Before(node.nextLease) || node.cut || w.leaseDown || node.leaseCut {
		return
	}
	node.nextLease = w.now.Add(leaseTime / 8)
	asked, answer := w.now, LeaseSeen
	if node.orders.ClaimLease {
		answer = LeaseTaken
		if w.holder == node || w.now.After(w.expires) {
			w.holder, w.expires, answer = node, w.now.Add(leaseTime), LeaseOurs
		}
	}
	node.inbox = append(node.inbox, delivery{w.now, func(m *Machine, now time.Time) { m.Lease(now, asked, answer) }})
}

func (w *world) post(to *simulated, take func(*Machine, time.Time)) {
	if w.dice.Float64() >= w.loss {
		to.inbox = append(to.inbox, delivery{w.now.Add(time.Duration(w.dice.Int64N(int64(w.delay) + 1))), take})
	}
}

// restart replaces a node's daemon, which remembers what the state file would.
func (w *world) restart(node *simulated, away time.Duration) {
	past := Past{Term: node.Term(), HoldsCalls: node.holdsCalls, HoldsAddress: node.state == Master && away < 2*time.Second}
	node.frozen = w.now.Add(away + tick)
	w.run(away)
	node.Machine, node.inbox, node.orders, node.frozen = New(node.config, past, w.now), nil, Orders{}, time.Time{}
}

func (w *world) heal() {
	w.loss, w.split, w.witnessDown, w.leaseDown, w.helloLost = 0, false, false, false, [2]bool{}
	for _, node := range w.nodes {
		node.cut, node.leaseCut, node.conditions.Unfit = false, false, ""
		node.conditions.Database = DatabaseAnswers
	}
}

func (n *simulated) acts(now time.Time) bool { return now.Before(n.orders.ActUntil) }

// master fails unless one node acts as master and has the calls, and the other holds none.
func (w *world) master() (master, standby *simulated) {
	w.t.Helper()
	master, standby = w.nodes[0], w.nodes[1]
	if standby.state == Master {
		master, standby = standby, master
	}
	if !master.acts(w.now) || standby.state == Master || standby.holdsCalls || w.callsAt != master {
		w.t.Fatalf("want one master with the calls; the states are %s (%s) and %s (%s)", master.state, master.reason, standby.state, standby.reason)
	}
	return master, standby
}
