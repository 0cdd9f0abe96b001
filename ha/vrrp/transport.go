package vrrp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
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

// Transport carries one router's adverts and hellos.
type Transport struct {
	router  Router
	peers   []netip.Addr // none means multicast
	group   netip.Addr
	adverts *ipsocket.Socket
	hellos  *ipsocket.Socket
}

// Open fails when another daemon has the hello port.
func Open(router Router, peers []netip.Addr, helloPort int) (t *Transport, err error) {
	t = &Transport{router: router, peers: peers, group: groupIPv4}
	isIPv6 := router.Addresses[0].Is6()
	if isIPv6 {
		t.group = groupIPv6
	}

	t.hellos, err = ipsocket.UDP(isIPv6, helloPort)
	if err != nil {
		return nil, fmt.Errorf("hello_port (is pbxmate already running?): %w", err)
	}
	t.adverts, err = ipsocket.Raw(isIPv6, protocol)
	if err != nil {
		t.hellos.Close()
		return nil, err
	}
	return t, nil
}

// Close frees the sockets.
func (t *Transport) Close() {
	t.adverts.Close()
	t.hellos.Close()
}

// Join listens to the multicast group, when that is in use.
func (t *Transport) Join(interfaceIndex int) error {
	if len(t.peers) > 0 {
		return nil
	}
	return errors.Join(t.adverts.Join(t.group, interfaceIndex), t.hellos.Join(t.group, interfaceIndex))
}

// Run hands over what arrives, from two goroutines, until ctx ends.
func (t *Transport) Run(ctx context.Context, log *slog.Logger, local func() Local, take func(Packet)) {
	var readers sync.WaitGroup
	for _, socket := range []*ipsocket.Socket{t.adverts, t.hellos} {
		receive := func(payload []byte, header ipsocket.Header) {
			if here := local(); header.From != here.Address {
				take(t.inspect(payload, header, here, socket == t.hellos))
			}
		}
		readers.Go(func() { socket.Serve(ctx, log, receive) })
	}

	<-ctx.Done()
	t.Close()
	readers.Wait()
}

func (t *Transport) inspect(payload []byte, header ipsocket.Header, here Local, isHello bool) Packet {
	packet, path := Packet{From: header.From}, Path{header.From, header.To}
	if isHello {
		packet.Hello = new(election.Hello)
		*packet.Hello, packet.Advert, packet.Drop = t.router.ParseHello(payload, path)
	} else {
		packet.Advert, packet.Drop = t.router.ParseAdvert(payload, path)
	}

	switch {
	case packet.Drop == DropRouterID: // a neighbour's router, whatever else is wrong with it
	case len(t.peers) > 0: // peers may be a router away, and on any interface
		if !slices.Contains(t.peers, header.From) {
			packet.Drop = DropSource
		}
	case header.Interface != here.Interface:
		packet.Drop = DropInterface
	case header.TTL != ipsocket.MaxTTL: // RFC 9568 section 7.1
		packet.Drop = DropTTL
	}
	return packet
}

// SendAdvert goes to the peers, or to the group.
func (t *Transport) SendAdvert(here Local, priority uint8) error {
	return t.send(t.adverts, here, nil, func(path Path) []byte { return t.router.MarshalAdvert(priority, path) })
}

// SendHello also goes straight to the nodes heard by multicast, whose hosts refuse it when their daemon is gone.
func (t *Transport) SendHello(here Local, hello election.Hello, heard []netip.Addr) error {
	return t.send(t.hellos, here, heard, func(path Path) []byte { return t.router.MarshalHello(hello, path) })
}

func (t *Transport) send(socket *ipsocket.Socket, here Local, heard []netip.Addr, marshal func(Path) []byte) (err error) {
	targets := t.peers
	if len(targets) == 0 {
		targets = append([]netip.Addr{t.group}, heard...)
	}

	for _, to := range targets {
		header := ipsocket.Header{From: here.Address, To: to}
		if len(t.peers) == 0 || to.IsLinkLocalUnicast() {
			header.Interface = here.Interface
		}
		if to != here.Address { // both nodes may list both
			err = errors.Join(err, socket.Send(marshal(Path{here.Address, to}), header))
		}
	}
	return err
}
