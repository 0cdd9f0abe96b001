package register

import (
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// maxServiceRoute bounds what a registrar can add to each call.
const maxServiceRoute = 16

// serviceRoute reads the route that a 2xx gives for the trunk's own requests (RFC 3608 section 6.1).
// Each 2xx replaces the last one's. A route with a hop that cannot be read is not used at all.
func serviceRoute(response *sip.Message) (route []string) {
	for _, list := range response.Values("Service-Route") {
		for list != "" {
			var first string
			first, list = sip.CutList(list)
			hop, err := sip.ParseAddress(first)
			if err != nil || !hop.URI.IsSIP() || len(route) == maxServiceRoute {
				return nil
			}
			route = append(route, strings.Clone(first))
		}
	}
	return route
}

// Binding is the zero value unless this node holds a binding for the trunk.
func (c *Client) Binding(name string) trunk.Binding {
	c.mu.Lock()
	defer c.mu.Unlock()

	reg := c.registrations[name]
	if reg == nil || !reg.bound() {
		return trunk.Binding{}
	}
	return trunk.Binding{Server: reg.session.binding.server, ServiceRoute: reg.session.binding.serviceRoute}
}
