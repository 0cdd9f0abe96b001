package transaction

import (
	"time"
	"unique"

	"pbxmate/sipedge/sip/transport"
)

// maxCompleted bounds each loop's. Past it the oldest go early, and only a late retransmission notices.
const maxCompleted = 1 << 20

// completedTransaction is the little that stays of a transaction while retransmissions may still come.
// It lasts for Timeout on any transport, and stands for these timers of RFC 3261 and RFC 6026:
//
//	Timer D  client, Completed  a repeated failure gets the ACK
//	Timer I  server, Confirmed  a repeated ACK is absorbed
//	Timer J  server, Completed  a repeated request gets the final response
//	Timer L  server, Accepted   a repeated INVITE is absorbed
//
// Timers K and M need no state: a 2xx to an INVITE that matches nothing goes to Handler.Stray,
// and any other such response is dropped.
type completedTransaction struct {
	reply   string                        // sent again for each retransmission, if any
	ackFlow unique.Handle[transport.Flow] // where reply goes, when it is an ACK
}

func (c completedTransaction) hasACK() bool { return c.ackFlow != unique.Handle[transport.Flow]{} }

type completedExpiry struct {
	key uint64
	due time.Duration
}

// completedTransactions all live equally long, so they expire in the order they came and share a timer.
type completedTransactions struct {
	loop  *Loop
	byKey map[uint64]completedTransaction
	order []completedExpiry
	timer Timer
}

func (l *Loop) keepCompleted(key uint64, transaction completedTransaction) {
	c := &l.completed
	switch {
	case len(c.order) == 0:
		c.loop = l
		c.byKey = map[uint64]completedTransaction{}
		l.Set(&c.timer, Timeout, c)
	case len(c.order) >= maxCompleted:
		c.dropOldest()
	}

	c.byKey[key] = transaction
	c.order = append(c.order, completedExpiry{key: key, due: l.now() + Timeout})
}

func (c *completedTransactions) dropOldest() {
	delete(c.byKey, c.order[0].key)
	c.order = c.order[1:]
}

// Expire sweeps once a second, not once for each transaction.
func (c *completedTransactions) Expire() {
	now := c.loop.now()
	for len(c.order) > 0 && c.order[0].due <= now {
		c.dropOldest()
	}

	if len(c.order) == 0 {
		c.byKey, c.order = nil, nil // a map never shrinks by itself
		return
	}
	c.loop.Set(&c.timer, max(time.Second, c.order[0].due-now), c)
}

// Remember notes a key for as long as late messages may come.
func (l *Loop) Remember(key uint64) { l.keepCompleted(key, completedTransaction{}) }

// Remembers reports whether Remember was called for key within that time.
func (l *Loop) Remembers(key uint64) bool {
	_, ok := l.completed.byKey[key]
	return ok
}
