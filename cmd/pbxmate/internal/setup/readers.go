package setup

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// reader gives an answer the form that the file needs, or says what is wrong with it.
type reader func(answer string) (string, error)

const (
	yes = "yes"
	no  = "no"
)

// firstProblem takes a warning for a mistake too, since a new file should draw none.
func firstProblem(validate func(conf.Checker)) error {
	problems, err := conf.Review(validate)
	if mistakes, found := errors.AsType[conf.Problems](err); found {
		problems = mistakes
	}
	if len(problems) > 0 {
		return errors.New(problems[0].Message)
	}
	return nil
}

func readDomain(answer string) (string, error) {
	if answer == "" {
		return "", errors.New("the carrier's SIP domain is needed; answer the question, or give --domain")
	}

	domain := strings.TrimPrefix(answer, "sip:")
	if err := firstProblem((&trunk.Trunk{Name: "carrier", Domain: domain}).Validate); err != nil {
		return "", fmt.Errorf("the domain: %w", err)
	}
	return domain, nil
}

func readUsername(answer string) (string, error) {
	if strings.EqualFold(answer, "none") { // as the question puts it
		return "", nil
	}
	if strings.ContainsFunc(answer, unicode.IsControl) {
		return "", fmt.Errorf("%q holds a control character; type it without the arrow keys", answer)
	}
	return answer, nil
}

func readYesOrNo(answer string) (string, error) {
	switch strings.ToLower(answer) {
	case yes, "y", "true", "on", "1":
		return yes, nil
	case no, "n", "false", "off", "0":
		return no, nil
	}
	return "", fmt.Errorf("%q is not clear; answer yes or no", answer)
}

func readKind(answer string) (string, error) {
	switch strings.ReplaceAll(strings.ToLower(answer), " ", "") {
	case string(FreeSWITCH), "fs", "fusionpbx", "fusion":
		return string(FreeSWITCH), nil
	case string(Kamailio):
		return string(Kamailio), nil
	}
	return "", fmt.Errorf("%q is not a known PBX; use fusionpbx, freeswitch or kamailio", answer)
}

func readCountry(answer string) (string, error) {
	if strings.EqualFold(answer, "none") {
		return "", nil
	}

	var home number.Home
	err := home.UnmarshalText([]byte(answer))
	return home.String(), err
}

func readListen(answer string) (string, error) {
	text := strings.TrimPrefix(answer, "udp:")
	listen, _ := netip.ParseAddrPort(text)
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		listen = netip.AddrPortFrom(addr, edgePort)
	}

	if !listen.IsValid() || listen.Addr().IsUnspecified() || listen.Port() == 0 {
		return "", fmt.Errorf("%q is not one address of this host; "+
			"answer, or give --listen, like 192.0.2.10 or 192.0.2.10:5070", answer)
	}
	return listen.String(), nil
}

func (a *Answers) readPBX(answer string) (string, error) {
	var address sip.URI
	if err := address.UnmarshalText([]byte(sipURI(answer))); err != nil {
		return "", fmt.Errorf("%q is not the PBX's address; write it like 192.0.2.10 or 192.0.2.10:5080", answer)
	}
	if address.Scheme == "sip" && address.Params == "" {
		address.Port = cmp.Or(address.Port, pbxPorts[a.Kind])
	}

	if address.HostPort() == a.Listen {
		return "", fmt.Errorf("%s is where pbxmate listens; give the PBX's own port", a.Listen)
	}
	if len(a.Gateways) == 0 && trunk.CheckNoPBX([]*trunk.PBX{{Address: address}}, trunk.URI("", a.Domain)) != nil {
		return "", fmt.Errorf("%s is the carrier's server; give the PBX's own address", a.Domain)
	}
	return address.String(), firstProblem(func(c conf.Checker) { trunk.CheckAddress(c, address) })
}

// readEmergencyNumbers gives them with a space between each two.
func readEmergencyNumbers(answer string) (string, error) {
	if strings.EqualFold(answer, "none") {
		return "", nil
	}

	var numbers []string
	for number := range strings.FieldsFuncSeq(answer, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) }) {
		if strings.Trim(number, "+*#0123456789") != "" && number != "sos" { // RFC 5031
			return "", fmt.Errorf("%q is not part of a number; list the numbers as they are dialled, like 112 911", number)
		}
		if !slices.Contains(numbers, number) {
			numbers = append(numbers, number)
		}
	}
	return strings.Join(numbers, " "), nil
}
