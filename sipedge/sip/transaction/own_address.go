package transaction

import (
	"net/netip"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// Public is what is known of the edge's address beyond Wire.Advertised.
type Public interface {
	// PublicName is the name by which the peer must know the edge, or "".
	PublicName(transport.Flow) string
	// Learned is the address at which the peer has said that it sees the edge.
	Learned(transport.Flow) (_ netip.AddrPort, known bool)
}

// URI is the edge's own, as the peer of flow must use it.
func (l *Layer) URI(flow transport.Flow) sip.URI {
	uri := l.ConfiguredURI(flow)
	if l.Public == nil || l.Public.PublicName(flow) != "" {
		return uri
	}

	if learned, known := l.Public.Learned(flow); known {
		uri.Host, uri.Port = learned.Addr().String(), learned.Port()
	}
	return uri
}

// ConfiguredURI is URI without what has been learned.
func (l *Layer) ConfiguredURI(flow transport.Flow) sip.URI {
	addr := l.Wire.Advertised(flow)
	uri := sip.URI{Scheme: "sip", Host: addr.Addr().String(), Port: addr.Port()}
	if l.Public != nil && l.Public.PublicName(flow) != "" {
		uri.Host = l.Public.PublicName(flow)
	}

	if t := flow.Remote.Transport; t == sip.TCP || t == sip.TLS {
		uri.Params = sip.Params(";transport=" + t.String())
	}
	return uri
}
