package election

import (
	"net/netip"
	"time"
)

// partingAdverts allows for a lost one, and for an address that takes a moment to remove.
const partingAdverts = 3

// parting is what a master still says after it has yielded to one that sends no hellos.
//
// Such a master may never have heard this one. keepalived announces the address again, and runs
// notify_master_rx_lower_pri, only when it hears an advert of lower priority.
type parting struct {
	winner   netip.Addr
	priority uint8
	left     int
}

func (m *Machine) beginParting(now time.Time, winner netip.Addr, winnerPriority uint8) {
	m.parting = parting{winner: winner, priority: min(m.config.Priority, winnerPriority-1), left: partingAdverts}
	m.adverTimer = now
}

func (m *Machine) sendPartingAdvert() {
	if m.parting.left == 0 {
		return
	}
	m.parting.left--
	m.orders.YieldedTo = m.parting.winner
	m.orders.Advert = new(m.parting.priority)
}
