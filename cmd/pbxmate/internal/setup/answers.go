package setup

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

// Kind is a make of PBX.
type Kind string

// The kinds.
const (
	FreeSWITCH Kind = "freeswitch"
	Kamailio   Kind = "kamailio"
)

// Answers are what the user has said. Empty ones get defaults.
type Answers struct {
	Name           string
	Domain         string
	Gateways       []string
	Username       string
	Password       conf.Secret
	PasswordFile   string
	NoRegister     bool
	Listen         string
	PublicAddress  string
	Kind           Kind
	PBX            string
	Emergency      []string
	FreeSWITCHConf string
}

const edgePort = 5070

var defaultEmergency = []string{"112", "911"}

// complete fills in the answers that are open, by asking when the flags name no carrier.
func (a *Answers) complete(d *dialogue) (err error) {
	d.silent = a.Domain != ""
	if a.Domain = d.ask(a.Domain, "The carrier's SIP domain", ""); a.Domain == "" {
		return cmp.Or(d.err, errors.New("the carrier's SIP domain is needed; answer the question, or give --domain"))
	}
	a.Domain = strings.TrimPrefix(a.Domain, "sip:")
	if a.Username = d.ask(a.Username, "User name (none if the carrier knows you by address)", ""); a.Username != "" {
		if a.Password, err = d.password(a.PasswordFile); err != nil {
			return err
		}
		if !a.NoRegister {
			a.NoRegister = strings.HasPrefix(strings.ToLower(d.ask("", "Does the carrier want registration", "yes")), "n")
		}
	} else if a.PasswordFile != "" {
		return errors.New("a password needs its user; give --username")
	}

	a.Listen = d.ask(a.Listen, "Address for pbxmate to listen on", hostAddress())
	listen, err := parseListen(a.Listen)
	if err != nil {
		return cmp.Or(d.err, err)
	}
	a.Listen = listen.String()
	a.Kind = Kind(strings.ToLower(d.ask(string(a.Kind), "The PBX: freeswitch (FusionPBX too) or kamailio", string(FreeSWITCH))))
	port, known := map[Kind]uint16{FreeSWITCH: 5080, Kamailio: 5060}[a.Kind]
	if !known {
		return fmt.Errorf("%q is not a known PBX; use freeswitch or kamailio", a.Kind)
	}
	a.PBX = d.ask(a.PBX, "Where the PBX takes calls from outside", netip.AddrPortFrom(listen.Addr(), port).String())
	if host, given, ok := sip.ParseHostPort(strings.TrimPrefix(a.PBX, "sip:")); ok && given == 0 {
		a.PBX = net.JoinHostPort(host, strconv.Itoa(int(port)))
	}
	numbers := d.ask(strings.Join(a.Emergency, " "), "Emergency numbers", strings.Join(defaultEmergency, " "))
	a.Emergency = strings.Fields(strings.ReplaceAll(numbers, ",", " "))
	return d.err
}

func parseListen(text string) (netip.AddrPort, error) {
	text = strings.TrimPrefix(text, "udp:")
	listen, err := netip.ParseAddrPort(text)
	if addr, bare := netip.ParseAddr(text); bare == nil {
		listen, err = netip.AddrPortFrom(addr, edgePort), nil
	}
	if err != nil || listen.Addr().IsUnspecified() {
		return listen, fmt.Errorf("%q is not one address of this host; give --listen, like 192.0.2.10 or 192.0.2.10:5070", text)
	}
	return listen, nil
}

// hostAddress is the address on the default route, which FreeSWITCH chooses too. It is empty without one.
func hostAddress() string {
	// Connecting a UDP socket asks the routing table and sends nothing.
	probe, err := net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(198, 51, 100, 1), Port: 9})
	if err != nil {
		return ""
	}
	defer probe.Close()
	return net.JoinHostPort(probe.LocalAddr().(*net.UDPAddr).IP.String(), strconv.Itoa(edgePort))
}
