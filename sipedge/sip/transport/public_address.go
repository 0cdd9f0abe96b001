package transport

import "pbxmate/sipedge/sip"

// PublicAddress is public_address as it is set now.
func (n *Network) PublicAddress() Address { return n.settings.Load().PublicAddress }

// PublicName is public_address for a peer outside the local networks, if it is a name.
func (n *Network) PublicName(flow Flow) string {
	settings := n.settings.Load()
	name := settings.PublicAddress.Name
	if name == "" || flow.Remote.Transport == sip.Internal || settings.isLocal(flow.Remote.Addr.Addr()) {
		return ""
	}
	return name
}
