package trunk

import (
	"net/netip"
	"slices"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

// usualParams are those that a server's address is known to carry (RFC 3261 section 19.1.1).
var usualParams = []string{"transport", "lr", "maddr", "ttl", "user", "method", "comp", "ob", "tgrp", "trunk-context"}

// warnOfHost finds a host that is neither an address nor a name,
// whose last label starts with a letter (RFC 3261 section 25.1).
func warnOfHost(c conf.Checker, host string) {
	_, err := netip.ParseAddr(host)
	switch {
	case err == nil, host == "":
	case strings.Trim(host, "0123456789.") == "":
		c.Warnf("%s is not an IPv4 address; write four numbers from 0 to 255, without leading zeros", host)
	case strings.Contains(host, ".."), host[0] == '.':
		c.Warnf("%s is not a host name; remove the extra dot", host)
	case strings.Count(host, ".") == 3 && strings.Trim(host, "0123456789.OolI") == "":
		c.Warnf("%s is not an IPv4 address; replace the letter with a digit", host)
	}
}

// warnOfAddress finds what makes a server's address lead elsewhere than was meant.
func warnOfAddress(c conf.Checker, address sip.URI) {
	warnOfHost(c, address.Host)

	misspelt := false
	for param := range strings.SplitSeq(string(address.Params), ";") {
		name, value, _ := strings.Cut(strings.ToLower(param), "=")
		if name == "" || slices.Contains(usualParams, name) {
			continue
		}

		for _, word := range []string{value, name} {
			if _, isTransport := sip.ParseTransport(word); isTransport && !misspelt {
				c.Warnf("the parameter %q does not choose the transport; write ;transport=%s", name, word)
				misspelt = true
			}
		}
	}

	if word, found := strings.CutPrefix(strings.ToLower(address.Headers), "?transport="); found {
		c.Warnf(`what follows "?" does not choose the transport; write ;transport=%s`, word)
		misspelt = true
	}

	transport, _ := address.Transport()
	if transport == 0 && address.Port == sip.TLS.DefaultPort() && !misspelt {
		c.Warnf("port %d is the one for TLS, but UDP is used; add ;transport=tls, or ;transport=udp if that is meant",
			address.Port)
	}
}

// warnOfUsers finds a URI where only its user belongs, and numbers that no carrier would send so.
func (t *Trunk) warnOfUsers(c conf.Checker) {
	users := [...]struct{ key, user string }{
		{"username", t.Username}, {"from_user", t.FromUser}, {"register_user", t.RegisterUser},
		{"contact_user", t.ContactUser}, {"local_user", t.LocalUser},
	}
	for _, each := range users {
		if strings.HasPrefix(each.user, "sip:") {
			c.Key(each.key).Warnf(`this is a URI; write only the user, without "sip:" and the host`)
		}
	}

	for i, number := range t.Numbers {
		if strings.ContainsAny(number, " ()-") && strings.Trim(number, "+0123456789 ()-") == "" {
			c.Key("numbers").Index(i).Warnf("%q has separators; write the number as the carrier sends it", number)
		}
	}
}
