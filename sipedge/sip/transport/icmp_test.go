package transport

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"pbxmate/sipedge/sip"
)

func TestRefusedDatagramIsHandedUpAndCostsNoOther(t *testing.T) {
	edge, peer := listenOn(t, sip.UDP, everyone), listenOn(t, sip.UDP, everyone)
	closed, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	_ = closed.Close()

	for range 100 {
		for _, to := range []net.Addr{closed.LocalAddr(), peer.addr} {
			flow, _ := edge.network.Route(sip.Endpoint{Transport: sip.UDP, Addr: addrPort(to)}, netip.AddrPort{})
			if err := edge.network.Send(flow, []byte(goodMessage), nil); err != nil {
				t.Fatal(err)
			}
		}
		peer.await()
		edge.dialAndSend(goodMessage)

		refusal, message := edge.await(), edge.await()
		if refusal.Refused == nil {
			refusal, message = message, refusal
		}
		quoted := refusal.Text == goodMessage && refusal.Flow.Remote.Addr == addrPort(closed.LocalAddr())
		if !errors.Is(refusal.Refused, syscall.ECONNREFUSED) || !quoted || message.Refused != nil {
			t.Fatalf("got %+v and %+v", refusal, message)
		}
	}
}
