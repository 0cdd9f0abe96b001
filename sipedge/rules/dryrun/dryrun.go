// Package dryrun runs saved messages through the rules, without a daemon.
package dryrun

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/dryrun/paste"
	"pbxmate/sipedge/sip"
)

// Options say what a saved message does not.
type Options struct {
	Direction rules.Event // default: by the source, or else outbound
	Trunk     string
	Source    string // an address, with or without a port
}

// Setting is the edge in which the messages are tested.
type Setting struct {
	Router *routing.Router
	Rules  *rules.Set
	Socket netip.AddrPort
}

// Run tests the first request in text, and the responses to it.
func Run(setting Setting, text []byte, options Options) (Report, error) {
	messages, err := paste.Read(text)
	if err != nil {
		return Report{}, err
	}
	first := messages[0]
	input := proxy.DryRunInput{Request: first.Message, Socket: setting.Socket, From: sip.Endpoint{Transport: sip.UDP, Addr: first.Source}}
	if !first.IsRequest() {
		input.Request, input.From.Addr = requestOf(first.Message), netip.AddrPort{}
	} else if first.Tag(sip.To) != "" {
		return Report{}, errors.New("the request is within a dialog (its To has a tag), where rules do not run; use the call's first request")
	}
	if options.Source != "" {
		if input.From.Addr, err = parseSource(options.Source); err != nil {
			return Report{}, err
		}
	}
	if err := identify(setting.Router, &input, options); err != nil {
		return Report{}, err
	}
	for _, m := range messages {
		// Rules never see 100 Trying, or the challenges that the edge answers.
		_, method := m.CSeq()
		challenge := input.Source.PBX != nil && m.IsChallenge()
		if m.Status > 100 && !challenge && method == input.Request.Method && m.Get(sip.CallID) == first.Get(sip.CallID) {
			input.Responses = append(input.Responses, m.Message)
		}
	}
	results := proxy.DryRun(setting.Router, setting.Rules, input)
	if !first.IsRequest() {
		if results = results[1:]; len(results) == 0 {
			return Report{}, fmt.Errorf("rules do not run on %d: the edge handles it itself", first.Status)
		}
	}
	return newReport(input.Source, results), nil
}

// requestOf stands in for the request of a response that was saved alone.
func requestOf(response *sip.Message) *sip.Message {
	request := response.Response(0, "", "")
	to, _ := sip.CutTag(request.Get(sip.To))
	request.Set(sip.To, to)
	_, request.Method = response.CSeq()
	request.URI = request.Address(sip.To).URI.String()
	return request
}

func parseSource(text string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(addr, sip.UDP.DefaultPort()), nil
	}
	source, err := netip.ParseAddrPort(text)
	if err != nil {
		return source, fmt.Errorf("%q is not a source; write it like 192.0.2.7 or 192.0.2.7:5060", text)
	}
	return source, nil
}

// identify decides who sent the request.
func identify(router *routing.Router, input *proxy.DryRunInput, options Options) error {
	if transport, ok := sip.ParseTransport(input.Request.TopVia().Transport); ok {
		input.From.Transport = transport
	}
	named := router.Trunk(options.Trunk)
	if options.Trunk != "" && named == nil {
		return fmt.Errorf("there is no trunk named %q", options.Trunk)
	}
	found := router.Identify(input.From, input.Request)
	switch inbound := found.PBX == nil && found.Trunk != nil; {
	case options.Direction == rules.Inbound, options.Direction == "" && inbound:
		if input.Source.Trunk = cmp.Or(named, found.Trunk); input.Source.Trunk == nil && len(router.Trunks()) == 1 {
			input.Source.Trunk = router.Trunks()[0]
		}
		if input.Source.Trunk == nil {
			return errors.New("the message does not show which trunk it came from; name one with --trunk")
		}
	case options.Direction != "" && options.Direction != rules.Outbound:
		return fmt.Errorf("%q is not a direction; use outbound or inbound", options.Direction)
	case len(router.PBXs()) == 0:
		return errors.New("there is no [[pbx]] that could have sent it")
	default:
		input.Source.PBX, input.Trunk = cmp.Or(found.PBX, router.PBXs()[0]), options.Trunk
	}
	return nil
}
