package trace

import (
	"context"
	"log/slog"
	"math"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
)

const (
	hepTimeout    = 5 * time.Second
	hepRetry      = time.Second
	hepRedial     = 5 * time.Minute // over UDP, to follow a name that has moved
	hepQuietAfter = time.Minute     // between warnings
)

// HEPSettings is the [hep] table.
type HEPSettings struct {
	Address      string      `toml:"address"`
	CaptureID    int64       `toml:"capture_id"`
	Password     conf.Secret `toml:"password"`
	PasswordFile string      `toml:"password_file"`
}

// Validate reports bad values and fills in defaults.
func (s *HEPSettings) Validate(c conf.Checker) {
	network, address, _ := strings.Cut(s.Address, ":")
	_, port, parsed := sip.ParseHostPort(address)
	knownNetwork := network == "udp" || network == "tcp"
	if !parsed || port == 0 || !knownNetwork {
		const fix = `write it like "udp:homer.example:9060" or "tcp:192.0.2.20:9060"`
		c.Key("address").Errorf("%q is not a collector's address; %s", s.Address, fix)
	}

	conf.Range(c.Key("capture_id"), &s.CaptureID, 2001, 1, math.MaxUint32)

	c.Secret("password", &s.Password, s.PasswordFile)
	if len(s.Password) > 255 {
		c.Key("password").Errorf("it is too long; use at most 255 bytes")
	}
}

// HEP sends every message to a collector such as Homer, as HEPv3.
type HEP struct {
	Sent, Lost atomic.Uint64

	settings HEPSettings
	follower *Follower
	log      *slog.Logger
	conn     net.Conn
	dialled  time.Time
	warned   time.Time
	buffer   []byte
}

// NewHEP makes an exporter of what is recorded from now on.
func NewHEP(settings HEPSettings, recorder *Recorder, log *slog.Logger) *HEP {
	return &HEP{settings: settings, follower: recorder.Follow(Filter{}), log: log}
}

// Run exports until ctx ends. What a collector does not take is counted as lost.
func (h *HEP) Run(ctx context.Context) {
	_ = fault.Edge.Restart(ctx, h.log, h.export) // it ends only with ctx
}

func (h *HEP) export(ctx context.Context) error {
	defer h.disconnect()

	for {
		packets, lost, err := h.follower.Next(ctx)
		if err != nil {
			return err
		}

		sent, err := h.send(ctx, packets)
		h.Sent.Add(uint64(sent))
		h.Lost.Add(lost + uint64(len(packets)-sent))
		if err == nil || ctx.Err() != nil {
			continue
		}

		h.disconnect()
		if time.Since(h.warned) > hepQuietAfter {
			h.warned = time.Now()
			h.log.Warn("the HEP collector takes no messages", "address", h.settings.Address, "error", err)
		}
		pause(ctx, hepRetry)
	}
}

// connect returns the open connection, or dials.
func (h *HEP) connect(ctx context.Context, network, address string) (net.Conn, error) {
	if network == "udp" && time.Since(h.dialled) > hepRedial {
		h.disconnect()
	}
	if h.conn != nil {
		return h.conn, nil
	}

	dialer := net.Dialer{Timeout: hepTimeout}
	conn, err := dialer.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	h.conn = conn
	h.dialled = time.Now()
	return conn, nil
}

func (h *HEP) disconnect() {
	if h.conn != nil {
		_ = h.conn.Close()
		h.conn = nil
	}
}

// send writes a datagram for each packet over UDP, and all of them at once over TCP.
func (h *HEP) send(ctx context.Context, packets []Packet) (sent int, _ error) {
	network, address, _ := strings.Cut(h.settings.Address, ":")
	conn, err := h.connect(ctx, network, address)
	if err != nil {
		return 0, err
	}

	_ = conn.SetWriteDeadline(time.Now().Add(hepTimeout))
	stopWatching := context.AfterFunc(ctx, func() { _ = fault.Edge.Contain(h.log, func() { _ = conn.Close() }) })
	defer stopWatching()

	h.buffer = h.buffer[:0]
	for i, p := range packets {
		h.buffer = h.settings.appendPacket(h.buffer, p)
		if network != "udp" && i < len(packets)-1 {
			continue
		}

		if _, err := conn.Write(h.buffer); err != nil {
			return sent, err
		}
		sent = i + 1
		h.buffer = h.buffer[:0]
	}
	return sent, nil
}
