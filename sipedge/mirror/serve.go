package mirror

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"pbxmate/internal/fault"
)

func (m *Mirror) keepServing(ctx context.Context, trust *tls.Config) {
	for warned := false; ctx.Err() == nil; warned = true {
		err := m.serve(ctx, trust)
		if !warned && ctx.Err() == nil {
			m.Log.Warn("the other node cannot follow this one's budgets and calls; free edge.mirror_port, or change it on both",
				"error", err)
		}
		pause(ctx, heartbeat)
	}
}

func (m *Mirror) serve(ctx context.Context, trust *tls.Config) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", ":"+strconv.Itoa(int(m.Port)))
	if err != nil {
		return err
	}

	var feeds sync.WaitGroup
	defer feeds.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = listener.Close() })

	const mostFeeds = 8
	slots := make(chan struct{}, mostFeeds)
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		if !m.isPeer(conn.RemoteAddr()) || len(slots) == mostFeeds {
			_ = conn.Close()
			continue
		}

		slots <- struct{}{}
		feeds.Go(func() {
			defer func() { <-slots }()
			_ = fault.Edge.Contain(m.Log, func() { m.feed(ctx, tls.Server(conn, trust)) })
		})
	}
}

func (m *Mirror) isPeer(remote net.Addr) bool {
	from, _ := netip.ParseAddrPort(remote.String())
	return slices.ContainsFunc(m.Peers(), func(peer netip.Addr) bool {
		return peer.WithZone("") == from.Addr().Unmap().WithZone("")
	})
}

// feed ends when this node's role changes, and the other then dials again. So the calls
// that a deposed master forgets are never sent as ended, and a new master starts afresh.
func (m *Mirror) feed(ctx context.Context, conn *tls.Conn) {
	defer func() { _ = conn.NetConn().Close() }()
	_ = conn.SetDeadline(time.Now().Add(timeout))
	if err := conn.HandshakeContext(ctx); err != nil {
		return // the node that dialled logs it
	}

	wasActive := m.Active()
	budgets, calls := m.Budgets.Follow(), m.Calls.Follow()
	defer budgets.Close()
	defer calls.Close()

	for encoder := json.NewEncoder(conn); ctx.Err() == nil; pause(ctx, framePause) {
		select {
		case <-ctx.Done():
		case <-budgets.Changed:
		case <-calls.Changed:
		case <-time.After(heartbeat):
		}

		next := frame{Node: m.Ledger.Node(), Active: wasActive, Calls: calls.Take()}
		if m.Active() != wasActive {
			return
		}
		if !wasActive {
			next.Calls = nil
		}
		for _, change := range budgets.Take() {
			next.Budgets = append(next.Budgets, change.Value)
		}

		_ = conn.SetDeadline(time.Now().Add(timeout))
		if err := encoder.Encode(next); err != nil {
			return
		}
	}
}
