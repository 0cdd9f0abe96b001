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

// pbxPorts are where each kind takes calls from outside, as it is installed.
var pbxPorts = map[Kind]uint16{FreeSWITCH: 5080, Kamailio: 5060}

// complete fills in the answers that are open, by asking when the flags name no carrier.
func (a *Answers) complete(d *dialogue) error {
	d.silent = a.Domain != ""
	if err := a.completeCarrier(d); err != nil {
		return err
	}

	listen, err := parseListen(d.ask(a.Listen, "Address for pbxmate to listen on", hostAddress()))
	if err != nil {
		return cmp.Or(d.err, err)
	}
	a.Listen = listen.String()

	if err := a.completePBX(d, listen.Addr()); err != nil {
		return err
	}

	numbers := d.ask(strings.Join(a.Emergency, " "), "Emergency numbers", strings.Join(defaultEmergency, " "))
	a.Emergency = strings.Fields(strings.ReplaceAll(numbers, ",", " "))
	return d.err
}

func (a *Answers) completeCarrier(d *dialogue) error {
	domain := d.ask(a.Domain, "The carrier's SIP domain", "")
	if domain == "" {
		return cmp.Or(d.err, errors.New("the carrier's SIP domain is needed; answer the question, or give --domain"))
	}
	a.Domain = strings.TrimPrefix(domain, "sip:")

	a.Username = d.ask(a.Username, "User name (none if the carrier knows you by address)", "")
	if a.Username == "" {
		if a.PasswordFile != "" {
			return errors.New("a password needs its user; give --username")
		}
		return nil
	}

	password, err := d.password(a.PasswordFile)
	if err != nil {
		return err
	}
	a.Password = password

	if !a.NoRegister {
		answer := d.ask("", "Does the carrier want registration", "yes")
		a.NoRegister = strings.HasPrefix(strings.ToLower(answer), "n")
	}
	return nil
}

func (a *Answers) completePBX(d *dialogue, thisHost netip.Addr) error {
	kind := d.ask(string(a.Kind), "The PBX: freeswitch (FusionPBX too) or kamailio", string(FreeSWITCH))
	a.Kind = Kind(strings.ToLower(kind))
	usualPort, known := pbxPorts[a.Kind]
	if !known {
		return fmt.Errorf("%q is not a known PBX; use freeswitch or kamailio", a.Kind)
	}

	a.PBX = d.ask(a.PBX, "Where the PBX takes calls from outside", netip.AddrPortFrom(thisHost, usualPort).String())
	host, port, ok := sip.ParseHostPort(strings.TrimPrefix(a.PBX, "sip:"))
	if ok && port == 0 {
		a.PBX = net.JoinHostPort(host, strconv.Itoa(int(usualPort)))
	}
	return nil
}

func parseListen(text string) (netip.AddrPort, error) {
	text = strings.TrimPrefix(text, "udp:")
	listen, _ := netip.ParseAddrPort(text)
	if addr, err := netip.ParseAddr(text); err == nil {
		listen = netip.AddrPortFrom(addr, edgePort)
	}

	if !listen.IsValid() || listen.Addr().IsUnspecified() {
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
