package sipedge

import (
	"net/netip"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// joinNetwork gives the layers below the proxy what they must know of bans, peers and registrations.
func (e *Edge) joinNetwork() {
	e.layer.Banned = e.bans.Silences
	e.network.Banned = e.bans.Silences
	e.network.Handshake = e.handshakeWith
	e.network.OnLost = e.connectionLost
}

func (e *Edge) connectionLost(lost transport.Flow) {
	e.registrations.ConnectionLost(func(server sip.Endpoint, socket netip.AddrPort) bool {
		return e.network.Carried(lost, server, socket)
	})
}

// handshakeWith suits every peer that a client may turn out to be, since only its requests will tell.
func (e *Edge) handshakeWith(client sip.Endpoint) (handshake transport.Handshake) {
	for _, t := range e.router.Trunks() {
		asks, old := t.TLSClientName != "", t.AllowsOldCiphers()
		if (asks || old) && e.router.Admits(t, client) {
			handshake.AskCertificate = handshake.AskCertificate || asks
			handshake.OldCiphers = handshake.OldCiphers || old
		}
	}

	for _, pbx := range e.router.PBXs() {
		if pbx.TLSClientName != "" && e.router.MayBe(pbx, client) {
			handshake.AskCertificate = true
		}
	}
	return handshake
}
