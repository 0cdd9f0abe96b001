package trunk

import "pbxmate/sipedge/sip"

// Binding is what a trunk's calls take from its registration.
type Binding struct {
	Server       sip.Endpoint
	ServiceRoute []string // one address each; never changed
}

// IsAt reports whether that server holds the binding, by whatever name it is known.
func (b Binding) IsAt(server sip.Endpoint) bool {
	return server.Addr == b.Server.Addr && server.Transport == b.Server.Transport
}

// AddServiceRoute gives a request from outside any dialog the registrar's route (RFC 3608 section 6.1). A server
// that is only failed over to gets none, since the route leads to the other. A register_proxy speaks for all gateways.
func (t *Trunk) AddServiceRoute(request *sip.Message, b Binding, server sip.Endpoint) {
	if request.Method == sip.REGISTER || (!b.IsAt(server) && t.RegisterProxy.Host == "") {
		return
	}
	for _, route := range b.ServiceRoute {
		request.Headers = append(request.Headers, sip.Route.Header(route))
	}
}
