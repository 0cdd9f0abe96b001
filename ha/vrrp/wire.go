package vrrp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"pbxmate/ha/election"
	"pbxmate/ha/ipsocket"
)

var (
	groupIPv4 = netip.MustParseAddr("224.0.0.18")
	groupIPv6 = netip.MustParseAddr("ff02::12")
)

// Local is where this node sends from.
type Local struct {
	Interface int
	Address   netip.Addr
}

// Packet is an advert or a hello, or the reason why it was dropped.
type Packet struct {
	From   netip.Addr
	Drop   Drop
	Advert Advert
	Hello  *election.Hello // nil in a plain advert
}

// Wire carries one router's adverts and hellos.
type Wire struct {
	router  Router
	peers   []netip.Addr // none means multicast
	group   netip.Addr
	adverts *ipsocket.Socket
	hellos  *ipsocket.Socket
}

// Open fails when another agent has the hello port.
func Open(router Router, peers []netip.Addr, helloPort int) (w *Wire, err error) {
	w = &Wire{router: router, peers: peers, group: groupIPv4}
	isIPv6 := router.Addresses[0].Is6()
	if isIPv6 {
		w.group = groupIPv6
	}
	if w.hellos, err = ipsocket.UDP(isIPv6, helloPort); err != nil {
		return nil, fmt.Errorf("hello_port (is pbxmate already running?): %w", err)
	}
	if w.adverts, err = ipsocket.Raw(isIPv6, protocol); err != nil {
		w.hellos.Close()
		return nil, err
	}
	return w, nil
}

// Close frees the sockets.
func (w *Wire) Close() {
	w.adverts.Close()
	w.hellos.Close()
}

// Join listens to the multicast group, when that is in use.
func (w *Wire) Join(interfaceIndex int) error {
	if len(w.peers) > 0 {
		return nil
	}
	return errors.Join(w.adverts.Join(w.group, interfaceIndex), w.hellos.Join(w.group, interfaceIndex))
}

// Run hands over what arrives, from two goroutines, until ctx ends.
func (w *Wire) Run(ctx context.Context, local func() Local, take func(Packet)) {
	context.AfterFunc(ctx, w.Close)
	var readers sync.WaitGroup
	for _, socket := range []*ipsocket.Socket{w.adverts, w.hellos} {
		readers.Go(func() {
			socket.Receive(func(payload []byte, header ipsocket.Header) {
				if here := local(); header.From != here.Address {
					take(w.inspect(payload, header, here, socket == w.hellos))
				}
			})
		})
	}
	readers.Wait()
}

func (w *Wire) inspect(payload []byte, header ipsocket.Header, here Local, isHello bool) Packet {
	packet, path := Packet{From: header.From}, Path{header.From, header.To}
	if isHello {
		packet.Hello = new(election.Hello)
		*packet.Hello, packet.Advert, packet.Drop = w.router.ParseHello(payload, path)
	} else {
		packet.Advert, packet.Drop = w.router.ParseAdvert(payload, path)
	}
	switch {
	case packet.Drop == DropRouterID: // a neighbour's router, whatever else is wrong with it
	case len(w.peers) > 0: // peers may be a router away, and on any interface
		if !slices.Contains(w.peers, header.From) {
			packet.Drop = DropSource
		}
	case header.Interface != here.Interface:
		packet.Drop = DropInterface
	case header.TTL != ipsocket.MaxTTL:
		packet.Drop = DropTTL
	}
	return packet
}

// SendAdvert goes to the peers, or to the group.
func (w *Wire) SendAdvert(here Local, priority uint8) error {
	return w.send(w.adverts, here, nil, func(path Path) []byte { return w.router.MarshalAdvert(priority, path) })
}

// SendHello also goes straight to the nodes heard by multicast, whose hosts refuse it when their agent is gone.
func (w *Wire) SendHello(here Local, hello election.Hello, heard []netip.Addr) error {
	return w.send(w.hellos, here, heard, func(path Path) []byte { return w.router.MarshalHello(hello, path) })
}

func (w *Wire) send(socket *ipsocket.Socket, here Local, heard []netip.Addr, marshal func(Path) []byte) (err error) {
	targets := w.peers
	if len(targets) == 0 {
		targets = append([]netip.Addr{w.group}, heard...)
	}
	for _, to := range targets {
		header := ipsocket.Header{From: here.Address, To: to}
		if len(w.peers) == 0 || to.IsLinkLocalUnicast() {
			header.Interface = here.Interface
		}
		if to != here.Address { // both nodes may list both
			err = errors.Join(err, socket.Send(marshal(Path{here.Address, to}), header))
		}
	}
	return err
}
