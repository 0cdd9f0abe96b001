package setup

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"pbxmate/internal/conf"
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
	Country        string
	FreeSWITCHConf string
}

const edgePort = 5070

var defaultEmergency = []string{"112", "911"}

// pbxPorts are where each kind takes calls from outside, as it is installed.
var pbxPorts = map[Kind]uint16{FreeSWITCH: 5080, Kamailio: 5060}

// complete fills in the answers that are open, by asking when the flags name no carrier.
func (a *Answers) complete(d *dialogue) error {
	d.silent = a.Domain != ""
	a.Domain = d.ask(a.Domain, "The carrier's SIP domain", "", readDomain)
	a.completeAccount(d)

	a.Listen = d.ask(a.Listen, "Address for pbxmate to listen on", hostAddress(), readListen)
	a.completePBX(d)

	given, usual := strings.Join(a.Emergency, " "), strings.Join(defaultEmergency, " ")
	a.Emergency = strings.Fields(d.ask(given, "Emergency numbers", usual, readEmergencyNumbers))
	a.completeCountry(d)
	return d.err
}

// completeCountry may meet the end of the input, since scripts that answer the other questions know nothing of it.
func (a *Answers) completeCountry(d *dialogue) {
	if d.err != nil {
		return
	}

	mistakes := d.mistakes
	a.Country = d.ask(a.Country, "This site's country, such as US or DE, to know calls abroad", "none", readCountry)
	if errors.Is(d.err, errInputEnded) && d.mistakes == mistakes {
		d.err = nil
	}
}

func (a *Answers) completeAccount(d *dialogue) {
	a.Username = d.ask(a.Username, "User name (none if the carrier knows you by address)", "", readUsername)
	if a.Username == "" {
		if a.PasswordFile != "" {
			d.err = cmp.Or(d.err, errors.New("a password needs its user; give --username"))
		}
		return
	}

	a.Password = d.password(a.PasswordFile)
	if !a.NoRegister {
		a.NoRegister = d.ask("", "Does the carrier want registration", yes, readYesOrNo) == no
	}
}

func (a *Answers) completePBX(d *dialogue) {
	a.Kind = Kind(d.ask(string(a.Kind), "The PBX: freeswitch, fusionpbx or kamailio", string(FreeSWITCH), readKind))

	listen, _ := netip.ParseAddrPort(a.Listen)
	usual := netip.AddrPortFrom(listen.Addr(), pbxPorts[a.Kind])
	a.PBX = d.ask(a.PBX, "Where the PBX takes calls from outside", usual.String(), a.readPBX)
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
