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
	if _, port, ok := sip.ParseHostPort(address); !ok || port == 0 || network != "udp" && network != "tcp" {
		c.Key("address").Errorf(`%q is not a collector's address; write it like "udp:homer.example:9060" or "tcp:192.0.2.20:9060"`, s.Address)
	}
	conf.Range(c.Key("capture_id"), &s.CaptureID, 2001, 1, math.MaxUint32)
	if c.Secret("password", &s.Password, s.PasswordFile); len(s.Password) > 255 {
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
	defer h.disconnect()
	for {
		packets, lost, err := h.follower.Next(ctx)
		if err != nil {
			return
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
		select {
		case <-ctx.Done():
		case <-time.After(hepRetry):
		}
	}
}

func (h *HEP) disconnect() {
	if h.conn != nil {
		_ = h.conn.Close()
		h.conn = nil
	}
}

func (h *HEP) send(ctx context.Context, packets []Packet) (sent int, err error) {
	network, address, _ := strings.Cut(h.settings.Address, ":")
	if network == "udp" && time.Since(h.dialled) > hepRedial {
		h.disconnect()
	}
	if h.conn == nil {
		if h.conn, err = (&net.Dialer{Timeout: hepTimeout}).DialContext(ctx, network, address); err != nil {
			return 0, err
		}
		h.dialled = time.Now()
	}
	conn := h.conn
	_ = conn.SetWriteDeadline(time.Now().Add(hepTimeout))
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	h.buffer = h.buffer[:0]
	for i, p := range packets {
		h.buffer = h.settings.appendPacket(h.buffer, p)
		if network == "udp" || i == len(packets)-1 {
			if _, err := conn.Write(h.buffer); err != nil {
				return sent, err
			}
			sent, h.buffer = i+1, h.buffer[:0]
		}
	}
	return sent, nil
}
