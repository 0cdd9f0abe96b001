package witness

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/mdlayher/arp"
	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"pbxmate/ha/link"
	"pbxmate/internal/fault"
)

// broadcastEvery spares the segment: a host that has never answered is asked in one round out of so many.
const broadcastEvery = 10

// arpProber probes by ARP, which even a firewall that ignores echoes must answer.
type arpProber struct {
	take   func(Answer)
	log    *slog.Logger
	conn   *packet.Conn
	index  int
	round  int
	reader sync.WaitGroup

	mutex    sync.Mutex
	hardware map[netip.Addr]net.HardwareAddr // of those being asked; nil until one answers
}

func (a *arpProber) ask(ctx context.Context, state link.State, hosts []netip.Addr) {
	if state.Fault != "" || len(state.Hardware) != 6 {
		return
	}
	if err := a.open(ctx, state.Index); err != nil {
		return
	}

	a.mutex.Lock()
	defer a.mutex.Unlock()
	known := a.hardware
	a.hardware = map[netip.Addr]net.HardwareAddr{}
	for _, host := range hosts {
		own := slices.IndexFunc(state.Networks, func(network netip.Prefix) bool { return network.Contains(host) })
		if own < 0 || !host.Is4() {
			continue
		}

		to := known[host]
		a.hardware[host] = to
		if a.round%broadcastEvery == 0 {
			to = net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		}

		source := state.Networks[own].Addr()
		request, err := arp.NewPacket(arp.OperationRequest, state.Hardware, source, make([]byte, 6), host)
		if err != nil || to == nil {
			continue
		}
		if payload, err := request.MarshalBinary(); err == nil {
			_, _ = a.conn.WriteTo(payload, &packet.Addr{HardwareAddr: to})
		}
	}
	a.round++
}

func (a *arpProber) open(ctx context.Context, index int) error {
	if a.conn != nil && a.index == index {
		return nil
	}
	a.close()

	device := &net.Interface{Index: index, HardwareAddr: make([]byte, 6)}
	conn, err := packet.Listen(device, packet.Datagram, unix.ETH_P_ARP, nil)
	if err != nil {
		return err
	}

	a.conn = conn
	a.index = index
	a.reader.Go(func() {
		fault.HA.KeepRunning(ctx, a.log, func(context.Context) { a.read(conn) })
	})
	return nil
}

func (a *arpProber) read(conn *packet.Conn) {
	buffer := make([]byte, 128)
	for {
		size, _, err := conn.ReadFrom(buffer)
		if err != nil && !errors.Is(err, unix.ENETDOWN) { // that one is told once, when the link goes down
			return
		}
		if err == nil {
			_ = fault.HA.Contain(a.log, func() { a.receive(buffer[:size]) })
		}
	}
}

func (a *arpProber) receive(payload []byte) {
	var reply arp.Packet
	err := reply.UnmarshalBinary(payload)
	if err != nil || reply.Operation != arp.OperationReply {
		return
	}

	a.mutex.Lock()
	_, asked := a.hardware[reply.SenderIP]
	if asked {
		a.hardware[reply.SenderIP] = reply.SenderHardwareAddr
	}
	a.mutex.Unlock()

	if asked {
		a.take(Answer{From: reply.SenderIP})
	}
}

func (a *arpProber) close() {
	if a.conn != nil {
		_ = a.conn.Close()
		a.reader.Wait()
		a.conn = nil
	}
}
