package media

import (
	"cmp"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Address is a relay's ng port, in Kamailio's form: "udp:192.0.2.5:2223" or "udp6:[2001:db8::5]:2223".
type Address struct {
	hostPort string
	onlyIPv6 bool
}

// defaultPort is the one that Kamailio assumes.
const defaultPort = 22222

// UnmarshalText also takes Kamailio's IPv6 address without brackets, whose port follows the last colon.
func (a *Address) UnmarshalText(text []byte) error {
	scheme, rest, _ := strings.Cut(strings.ToLower(strings.TrimSpace(string(text))), ":")
	if scheme != "udp" && scheme != "udp6" {
		return errors.New(`not the UDP address of rtpengine's listen-ng; write it like "udp:127.0.0.1:2223"`)
	}
	if last := strings.LastIndexByte(rest, ':'); strings.Count(rest, ":") > 1 && !strings.HasPrefix(rest, "[") {
		rest = "[" + rest[:last] + "]" + rest[last:]
	}

	host, port, ok := sip.ParseHostPort(rest)
	if !ok || host == "" {
		return fmt.Errorf(`%q has no host and port; write it like "udp:127.0.0.1:2223"`, text)
	}
	a.hostPort = net.JoinHostPort(strings.Trim(host, "[]"), strconv.Itoa(int(cmp.Or(port, defaultPort))))
	a.onlyIPv6 = scheme == "udp6"
	return nil
}

func (a Address) String() string { return a.network() + ":" + a.hostPort }

func (a Address) network() string {
	if a.onlyIPv6 {
		return "udp6"
	}
	return "udp"
}

// relayID names a relay in a dialog's token, alike on every node that writes its address alike.
type relayID string

const relayIDSize = 5

func (a Address) id() relayID {
	sum := sha256.Sum256([]byte(a.hostPort))
	return relayID(strings.ToLower(base32.StdEncoding.EncodeToString(sum[:])[:relayIDSize]))
}

// Settings is one [[rtpengine]] table, or one row of Kamailio's table.
type Settings struct {
	Address  Address `toml:"address"`
	Set      int     `toml:"set"`
	Weight   *int    `toml:"weight"`   // zero serves only when the rest of its set is down; never nil once validated
	Disabled bool    `toml:"disabled"` // it gets no new calls
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	if s.Address == (Address{}) {
		c.Key("address").Errorf(`missing; write rtpengine's listen-ng like "udp:127.0.0.1:2223"`)
	}
	conf.Range(c.Key("set"), &s.Set, 0, 0, trunk.MaxRelaySet)

	s.Weight = cmp.Or(s.Weight, new(1))
	conf.Range(c.Key("weight"), s.Weight, 0, 0, trunk.MaxWeight)
}

// ValidateAll validates the file's tables. A relay may be in several sets, and in each of them once.
func ValidateAll(c conf.Checker, relays []Settings) {
	for i := range relays {
		relay := &relays[i]
		relay.Validate(c.Index(i))

		for _, earlier := range relays[:i] {
			if earlier.Address == relay.Address && earlier.Set == relay.Set {
				c.Index(i).Key("address").Errorf("set %d has this relay already; remove one of the two", relay.Set)
			}
		}
	}
}
