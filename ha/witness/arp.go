package witness

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/mdlayher/arp"
	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"pbxmate/ha/link"
)

// broadcastEvery spares the segment: a host that has never answered is asked in one round out of so many.
const broadcastEvery = 10

// neighbours probes by ARP, which even a firewall that ignores echoes must answer.
type neighbours struct {
	take   func(Answer)
	conn   *packet.Conn
	index  int
	round  int
	reader sync.WaitGroup

	mutex    sync.Mutex
	hardware map[netip.Addr]net.HardwareAddr // of those being asked; nil until one answers
}

func (n *neighbours) ask(state link.State, hosts []netip.Addr) {
	if state.Fault != "" || len(state.Hardware) != 6 || !n.open(state.Index) {
		return
	}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	known := n.hardware
	n.hardware = map[netip.Addr]net.HardwareAddr{}
	for _, host := range hosts {
		own := slices.IndexFunc(state.Networks, func(network netip.Prefix) bool { return network.Contains(host) })
		if own < 0 || !host.Is4() {
			continue
		}
		to := known[host]
		if n.hardware[host] = to; n.round%broadcastEvery == 0 {
			to = net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		}
		request, err := arp.NewPacket(arp.OperationRequest, state.Hardware, state.Networks[own].Addr(), make([]byte, 6), host)
		if err != nil || to == nil {
			continue
		}
		if payload, err := request.MarshalBinary(); err == nil {
			_, _ = n.conn.WriteTo(payload, &packet.Addr{HardwareAddr: to})
		}
	}
	n.round++
}

func (n *neighbours) open(index int) bool {
	if n.conn != nil && n.index == index {
		return true
	}
	n.close()
	conn, err := packet.Listen(&net.Interface{Index: index, HardwareAddr: make([]byte, 6)}, packet.Datagram, unix.ETH_P_ARP, nil)
	if err != nil {
		return false
	}
	n.conn, n.index = conn, index
	n.reader.Go(func() { n.read(conn) })
	return true
}

func (n *neighbours) read(conn *packet.Conn) {
	buffer := make([]byte, 128)
	for {
		size, _, err := conn.ReadFrom(buffer)
		if err != nil && !errors.Is(err, unix.ENETDOWN) { // that one is told once, when the link goes down
			return
		}
		var reply arp.Packet
		if err != nil || reply.UnmarshalBinary(buffer[:size]) != nil || reply.Operation != arp.OperationReply {
			continue
		}
		n.mutex.Lock()
		_, asked := n.hardware[reply.SenderIP]
		if asked {
			n.hardware[reply.SenderIP] = reply.SenderHardwareAddr
		}
		n.mutex.Unlock()
		if asked {
			n.take(Answer{From: reply.SenderIP})
		}
	}
}

func (n *neighbours) close() {
	if n.conn != nil {
		_ = n.conn.Close()
		n.reader.Wait()
		n.conn = nil
	}
}
