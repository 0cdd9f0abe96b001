package ha

import (
	"time"

	"pbxmate/ha/vrrp"
)

// problem keeps a failure that repeats ten times a second from filling the log.
type problem struct{ logged time.Time }

// logProblem logs a failure when it begins, and once a minute while it lasts.
func (n *Node) logProblem(p *problem, what string, err error) {
	if err == nil {
		p.logged = time.Time{}
	} else if time.Since(p.logged) > time.Minute {
		p.logged = time.Now()
		n.log.Error(what, "error", err)
	}
}

// countDrop counts a packet, and logs the first of each reason. Most are a setting that differs between the nodes.
func (n *Node) countDrop(packet vrrp.Packet) {
	var first bool
	n.locked(func() {
		n.record.dropped[packet.Drop]++
		first = n.record.dropped[packet.Drop] == 1
	})
	if first {
		n.log.Warn("dropped an advert; more of its kind are only counted", "from", packet.From, "reason", packet.Drop)
	}
}
