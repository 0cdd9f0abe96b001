package agent

import (
	"os"

	"pbxmate/agent/events"
	"pbxmate/ha/election"
)

// publishPromotion is for a node that has begun to serve. A master whose daemon was only restarted never was the standby.
func (a *Daemon) publishPromotion() {
	if !a.events.bus.Listening() {
		return
	}
	transitions := a.ha.Status().Transitions
	if len(transitions) == 0 {
		return
	}

	if last := transitions[len(transitions)-1]; last.From == election.Standby && last.To == election.Master {
		node, _ := os.Hostname() // without one it is left out
		details := &events.Details{Node: node, Reason: last.Reason}
		a.events.bus.Publish(&events.Event{Type: events.FailoverPromoted, Data: events.Data{Details: details}})
	}
}
