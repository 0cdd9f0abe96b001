package transaction

import (
	"time"
	"unique"

	"pbxmate/sipedge/sip/transport"
)

// maxCompleted bounds each loop's. Past it the oldest go early, and only a late retransmission notices.
const maxCompleted = 1 << 20

// completedTransaction is what stays of a finished transaction while retransmissions may still come.
type completedTransaction struct {
	text string // sent again for each retransmission, if any
	flow unique.Handle[transport.Flow]
}

type completedExpiry struct {
	key uint64
	due time.Duration
}

// completedTransactions all live for Timeout, so they expire in the order they came.
type completedTransactions struct {
	loop  *Loop
	byKey map[uint64]completedTransaction
	order []completedExpiry
	timer Timer
}

func (l *Loop) keep(key uint64, r completedTransaction) {
	rs := &l.completed
	if len(rs.order) == 0 {
		rs.loop, rs.byKey = l, map[uint64]completedTransaction{}
		l.Set(&rs.timer, Timeout, rs)
	} else if len(rs.order) >= maxCompleted {
		rs.dropOldest()
	}
	rs.byKey[key] = r
	rs.order = append(rs.order, completedExpiry{key, l.now() + Timeout})
}

func (rs *completedTransactions) dropOldest() {
	delete(rs.byKey, rs.order[0].key)
	rs.order = rs.order[1:]
}

// Expire sweeps once a second, not once for each completedTransaction.
func (rs *completedTransactions) Expire() {
	for now := rs.loop.now(); len(rs.order) > 0 && rs.order[0].due <= now; {
		rs.dropOldest()
	}
	if len(rs.order) == 0 {
		rs.byKey, rs.order = nil, nil
		return
	}
	rs.loop.Set(&rs.timer, max(time.Second, rs.order[0].due-rs.loop.now()), rs)
}

// Remember notes a key for as long as late messages may come.
func (l *Loop) Remember(key uint64) { l.keep(key, completedTransaction{}) }

// Remembers reports whether Remember was called for key within that time.
func (l *Loop) Remembers(key uint64) bool {
	_, ok := l.completed.byKey[key]
	return ok
}
