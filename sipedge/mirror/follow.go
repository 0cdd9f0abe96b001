package mirror

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"net"
	"net/netip"
	"time"
)

func (m *Mirror) keepFollowing(ctx context.Context, trust *tls.Config, peer netip.Addr) {
	lastHeard, warned := time.Now(), false
	for ctx.Err() == nil {
		err := m.follow(ctx, trust, peer, func() { lastHeard, warned = time.Now(), false })
		if time.Since(lastHeard) > warnAfter && !warned && ctx.Err() == nil {
			m.Log.Warn("cannot follow the other node's budgets and calls, so a failover would lose them; "+
				"see that it runs, and that its firewall lets edge.mirror_port through", "peer", peer, "error", err)
			warned = true
		}
		pause(ctx, redialPause)
	}
}

// follow lasts as long as its connection, and calls heard for each frame.
func (m *Mirror) follow(ctx context.Context, trust *tls.Config, peer netip.Addr, heard func()) error {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: timeout}, Config: trust}
	if m.Source.IsValid() {
		dialer.NetDialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(m.Source, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(peer, m.Port).String())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()

	m.connections.Add(1)
	defer m.connections.Add(-1)

	decoder := json.NewDecoder(conn)
	for isFirst := true; ; isFirst = false {
		var next frame
		_ = conn.SetDeadline(time.Now().Add(timeout))
		if err := decoder.Decode(&next); err != nil {
			return err
		}

		heard()
		m.Ledger.SetPartner(next.Node)
		for _, account := range next.Budgets {
			m.Ledger.Merge(account)
		}
		if next.Active {
			m.copyCalls(&next, isFirst)
		}
	}
}

func (m *Mirror) copyCalls(from *frame, isFirst bool) {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.heard = time.Now()
	if isFirst || m.calls == nil {
		m.calls = map[uint64]string{}
	}
	for _, change := range from.Calls {
		if change.Value == "" {
			delete(m.calls, change.Key)
		} else {
			m.calls[change.Key] = change.Value
		}
	}
}
