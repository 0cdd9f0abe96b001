// Package userheader has FreeSWITCH tell the edge which user a call comes from. It is only a dialplan.
package userheader

import (
	"slices"
	"strconv"
	"strings"

	"pbxmate/esl/dialplan"
	"pbxmate/internal/conf"
	"pbxmate/internal/tenant"
)

const (
	header     = "sip_h_X-Pbxmate-User"
	callerVar  = "pbxmate_caller"
	subroutine = "pbxmate_name_user"
	usualPort  = 5070
)

// Settings is the [user_header] table.
type Settings struct {
	Domains   tenant.Domains `toml:"domains"`
	EdgePorts []int          `toml:"edge_ports"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	s.Domains.Validate(c.Key("domains"))
	if len(s.EdgePorts) == 0 {
		s.EdgePorts = []int{usualPort}
	}
	for i := range s.EdgePorts {
		conf.Range(c.Key("edge_ports").Index(i), &s.EdgePorts[i], usualPort, 1, 65535)
	}
}

// Dialplan drops the header that a phone sent, which FreeSWITCH would copy to the legs that it dials.
// Only a called leg knows whether it goes to the edge, so the true one is set there.
func (s *Settings) Dialplan() []dialplan.Extension {
	return []dialplan.Extension{
		dialplan.NewSubroutine(subroutine,
			dialplan.When("${sip_destination_url} ${sip_route_uri}", s.edgePattern(), dialplan.Now("set", header+"=${"+callerVar+"}"))),
		dialplan.New("pbxmate_user_header", dialplan.Hook,
			dialplan.Always(dialplan.Now("unset", header)),
			dialplan.InDomains(s.Domains),
			dialplan.CallingUser(),
			dialplan.When("${user_name}@${domain_name}", `^([\w.+*-]+@[\w.-]+)$`,
				dialplan.Do("export", "nolocal:"+callerVar+"=$1"),
				dialplan.Do("export", "nolocal:execute_on_originate_pbxmate_user=execute_extension "+subroutine+" XML ${context}"))),
	}
}

// edgePattern knows the edge by its port, whichever of its names or addresses a gateway gives.
func (s *Settings) edgePattern() string {
	var ports []string
	for _, port := range s.EdgePorts {
		ports = append(ports, strconv.Itoa(port))
	}

	pattern := `:(?:` + strings.Join(ports, "|") + `)(?![\w@])`
	if slices.Contains(s.EdgePorts, 5060) || slices.Contains(s.EdgePorts, 5061) { // which may be left out
		pattern += `|@[\w.-]+(?![\w.:-])`
	}
	return pattern
}
