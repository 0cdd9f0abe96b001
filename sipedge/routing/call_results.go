package routing

import (
	"fmt"
	"maps"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
)

// ignoredToBeDown is how many calls in a row a server must ignore to be shown as down.
const ignoredToBeDown = 5

// callResult is what the latest calls have shown of one server.
type callResult struct {
	heard   time.Time // when it last responded to one
	ignored int       // in a row since then
	failure string    // of the last that was ignored
}

func (c callResult) isDown() bool { return c.ignored >= ignoredToBeDown }

func (c callResult) reason() string {
	return fmt.Sprintf("the last %d calls got no response: %s", c.ignored, c.failure)
}

// callResults are for the status alone. They steer no call, since a server that got none could never be seen to recover.
type callResults struct {
	mu       sync.Mutex
	byServer map[serverKey]callResult
}

// NoteResponse records that a server of a target responded to a call, in whatever way.
func (r *Router) NoteResponse(target Target, server sip.Endpoint) {
	was, _ := r.calls.update(serverKeyOf(target, server), func(callResult) callResult { return callResult{heard: time.Now()} })
	if was.isDown() {
		r.log.Info("a server responds to calls again", "peer", target.peerName(), "server", server.String())
	}
}

// NoteSilence records that a server of a target ignored a call, or could not be reached.
func (r *Router) NoteSilence(target Target, server sip.Endpoint, failure string) {
	was, now := r.calls.update(serverKeyOf(target, server), func(last callResult) callResult {
		return callResult{heard: last.heard, ignored: last.ignored + 1, failure: failure}
	})
	if now.isDown() && !was.isDown() {
		r.log.Warn("a server ignores calls", "peer", target.peerName(), "server", server.String(), "reason", failure)
	}
}

func (c *callResults) update(key serverKey, next func(callResult) callResult) (was, now callResult) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byServer == nil {
		c.byServer = map[serverKey]callResult{}
	}

	was = c.byServer[key]
	now = next(was)
	c.byServer[key] = now
	return was, now
}

func (c *callResults) of(target Target, server sip.Endpoint) callResult {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byServer[serverKeyOf(target, server)]
}

func (c *callResults) forget(outdated func(serverKey) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.byServer, func(key serverKey, _ callResult) bool { return outdated(key) })
}

// lacks reports whether the peer or its server is gone.
func (s *snapshot) lacks(key serverKey) bool {
	hasPeer := s.table.byName[key.trunk] != nil || s.table.pbx(key.pbx) != nil
	return !hasPeer || s.sources.hosts[key.addr.Addr()] == nil
}
