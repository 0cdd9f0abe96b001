// Package pbx is what failover does with FreeSWITCH: check it, recover calls on it, and make it drop stale ones.
package pbx

import (
	"context"
	"log/slog"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/internal/wake"
)

// Session is an event socket connection.
type Session interface {
	API(ctx context.Context, command string) (string, error)
	// WaitClosed returns when either end has closed it. No command may follow.
	WaitClosed()
	Close()
}

// Dial opens a Session.
type Dial func(context.Context) (Session, error)

// FreeSWITCH is the one on this node.
type FreeSWITCH struct {
	dial     Dial
	profiles []string
	floating []netip.Addr
	log      *slog.Logger

	alarm    wake.Signal
	watchers sync.WaitGroup
	closed   atomic.Bool // it closed the watched connection
	stopping atomic.Bool // it has said on that connection that it will stop
	asking   Session     // this and the next belong to the health check
	watched  Session

	process    atomic.Pointer[os.Process] // nil when it is not known
	legs       atomic.Int64               // when it last answered
	answered   atomic.Pointer[time.Time]  // when the health check last got an answer
	recovering atomic.Bool                // `sofia recover` was sent, and not answered
}

// New requires these sofia profiles.
func New(dial Dial, profiles []string, floating []netip.Addr, log *slog.Logger) *FreeSWITCH {
	return &FreeSWITCH{dial: dial, profiles: profiles, floating: floating, log: log, alarm: wake.New()}
}
