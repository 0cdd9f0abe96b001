package agent

import (
	"slices"
	"sync/atomic"

	"pbxmate/agent/api"
	"pbxmate/agent/events"
	"pbxmate/agent/events/webhook"
	"pbxmate/internal/fault"
)

// eventing is how other programs hear what happens.
type eventing struct {
	bus           *events.Bus
	webhooks      *webhook.Set
	stopListening func()      // for the listeners in the file
	standby       atomic.Bool // the other node of the pair reports the calls and the trunks
}

// wireEvents comes before the parts, so that its task stops last and delivers their last events.
func (a *Daemon) wireEvents() {
	e := &a.events
	e.webhooks = webhook.NewSet(a.log)
	e.bus = events.NewBus(e.webhooks.Offer)
	e.stopListening = func() {}
	e.standby.Store(a.config.HA != nil)

	e.configure(a.config)
	reload := func(next *Config) []string {
		e.configure(next)
		return nil
	}
	a.tasks = append(a.tasks, task{name: "webhooks", part: fault.Daemon, run: e.webhooks.Run, reload: reload})
}

// configure keeps events from the start for a client with their scope, which may come back for them after a restart.
func (e *eventing) configure(config *Config) {
	e.webhooks.Configure(config.Webhooks)

	stopOld := e.stopListening
	defer stopOld()

	followsEvents := func(client api.ClientSettings) bool { return slices.Contains(client.Scopes, api.Events) }
	if len(config.Webhooks) > 0 || slices.ContainsFunc(config.API.Clients, followsEvents) {
		e.stopListening = e.bus.Listen()
	}
}

// wanted reports whether this node is to tell of calls and trunks.
func (e *eventing) wanted() bool { return e.bus.Listening() && !e.standby.Load() }
