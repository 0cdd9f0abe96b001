package media

import (
	"errors"
	"sync"
	"time"

	"pbxmate/sipedge/media/ng"
)

const (
	deleteTimeout = 2 * time.Second
	// silenceTime is how long a session must carry no packet to count as abandoned.
	silenceTime   = 2 * time.Second
	silenceChecks = 5

	maxBacklog    = 100_000 // past it, rtpengine's own timeouts clean up
	deletesAtOnce = 500     // after each ping, so that they do not overflow the relay's socket
)

// sessionKey names a session at a relay. The tags are the edge's own, so that
// a PBX which uses the same relay for the same Call-ID keeps its session apart.
type sessionKey struct {
	callID string
	tags   [2]string // by Party
}

func (k sessionKey) command(name string, from Party, size int) *ng.Command {
	command := ng.NewCommand(name, size+len(k.callID)+128)
	command.Text("call-id", k.callID)
	command.Text("from-tag", k.tags[from])
	command.Text("to-tag", k.tags[from.other()])
	return command
}

// deleteBacklog holds the sessions whose delete got no reply.
type deleteBacklog struct {
	mu   sync.Mutex
	keys []sessionKey
}

func (b *deleteBacklog) add(key sessionKey) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.keys) < maxBacklog {
		b.keys = append(b.keys, key)
	}
}

func (b *deleteBacklog) take(most int) []sessionKey {
	b.mu.Lock()
	defer b.mu.Unlock()
	count := min(most, len(b.keys))
	taken := b.keys[:count]

	b.keys = b.keys[count:]
	if len(b.keys) == 0 {
		b.keys = nil
	}
	return taken
}

func (b *deleteBacklog) size() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.keys)
}

// delete gives done the session's last figures. If they do not come, the delete is tried again later.
func (r *relay) delete(key sessionKey, done func(ng.Value)) {
	command := key.command("delete", PBX, 0)
	command.Int("delete-delay", 0) // by default rtpengine holds the ports for 30 s more

	r.send(command, ng.Wait{Timeout: deleteTimeout, UntilRefused: true}, func(reply ng.Value, err error) {
		if isUnanswered(err) {
			r.deletes.add(key)
		}
		done(reply)
	})
}

func (r *relay) retryDeletes() {
	for _, key := range r.deletes.take(deletesAtOnce) {
		r.delete(key, func(ng.Value) {})
	}
}

// deleteIfSilent leaves a session that carries packets to its BYE, or to rtpengine's own timeout.
func (r *relay) deleteIfSilent(key sessionKey, packetsBefore int64, checksLeft int) {
	r.send(key.command("query", PBX, 0), ng.Wait{Timeout: deleteTimeout}, func(reply ng.Value, err error) {
		packets := reply.Get("totals").Get("RTP").Get("packets").Int()

		switch {
		case err == nil && packets == packetsBefore:
			r.delete(key, func(ng.Value) {})
		case checksLeft > 0 && err == nil:
			time.AfterFunc(silenceTime, func() { r.deleteIfSilent(key, packets, checksLeft-1) })
		case checksLeft > 0 && errors.Is(err, ng.ErrTimeout):
			r.deleteIfSilent(key, packetsBefore, checksLeft-1)
		}
	})
}

// isUnanswered reports whether it is unknown what the relay made of a request.
func isUnanswered(err error) bool {
	_, rejected := errors.AsType[ng.RejectedError](err)
	return err != nil && !rejected
}
