package trace

import (
	"context"
	"encoding/binary"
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
	defer h.hangUp()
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
		h.hangUp()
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

func (h *HEP) hangUp() {
	if h.conn != nil {
		_ = h.conn.Close()
		h.conn = nil
	}
}

func (h *HEP) send(ctx context.Context, packets []Packet) (sent int, err error) {
	network, address, _ := strings.Cut(h.settings.Address, ":")
	if network == "udp" && time.Since(h.dialled) > hepRedial {
		h.hangUp()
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

// The generic chunks of HEPv3.
const (
	hepFamily      = 1
	hepProtocol    = 2
	hepSource4     = 3 // each destination follows its source
	hepSource6     = 5
	hepSourcePort  = 7
	hepSeconds     = 9
	hepMicros      = 10
	hepPayloadType = 11
	hepCaptureID   = 12
	hepPassword    = 14
	hepPayload     = 15
)

func (s *HEPSettings) appendPacket(out []byte, p Packet) []byte {
	start := len(out)
	out = append(out, "HEP3\x00\x00"...)
	head := func(kind uint16, size int) { out = appendWords(out, 0, kind, uint16(6+size)) }
	number := func(kind uint16, size int, value int64) {
		head(kind, size)
		for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
			out = append(out, byte(value>>shift))
		}
	}
	from, to := ends(p.local, p.remote, p.sent)
	family, source, size, protocol := int64(2), uint16(hepSource4), 4, int64(protocolUDP)
	if !from.Addr().Is4() {
		family, source, size = 10, hepSource6, 16
	}
	if p.transport == sip.TCP || p.transport == sip.TLS {
		protocol = protocolTCP
	}
	number(hepFamily, 1, family)
	number(hepProtocol, 1, protocol)
	for i, address := range [...][16]byte{from.Addr().As16(), to.Addr().As16()} {
		head(source+uint16(i), size)
		out = append(out, address[16-size:]...)
	}
	number(hepSourcePort, 2, int64(from.Port()))
	number(hepSourcePort+1, 2, int64(to.Port()))
	number(hepSeconds, 4, p.time/1e9)
	number(hepMicros, 4, p.time%1e9/1e3)
	number(hepPayloadType, 1, 1) // SIP
	number(hepCaptureID, 4, s.CaptureID)
	if s.Password != "" {
		head(hepPassword, len(s.Password))
		out = append(out, s.Password.Reveal()...)
	}
	payload := len(out)
	head(hepPayload, 0)
	out = appendHidden(out, p.text)
	out = out[:min(len(out), start+maxDatagram)]
	binary.BigEndian.PutUint16(out[payload+4:], uint16(len(out)-payload))
	binary.BigEndian.PutUint16(out[start+4:], uint16(len(out)-start))
	return out
}
