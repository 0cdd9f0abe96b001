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

	input, err := inputOf(first, options)
	if err != nil {
		return Report{}, err
	}
	if err := identify(setting.Router, &input, options); err != nil {
		return Report{}, err
	}
	input.Socket = setting.Socket
	input.Responses = responsesTo(&input, messages)

	results := proxy.DryRun(setting.Router, setting.Rules, input)
	if !first.IsRequest() {
		results = results[1:] // that of the stand-in request
		if len(results) == 0 {
			return Report{}, fmt.Errorf("rules do not run on %d: the edge handles it itself", first.Status)
		}
	}
	return newReport(input.Source, results), nil
}

// inputOf is the request that starts the call, and the address that it came from.
func inputOf(first paste.Message, options Options) (input proxy.DryRunInput, err error) {
	input.From.Transport = sip.UDP
	switch {
	case !first.IsRequest():
		input.Request = requestOf(first.Message)
	case first.Tag(sip.To) != "":
		return input, errors.New("the request is within a dialog (its To has a tag), where rules do not run; " +
			"use the call's first request")
	default:
		input.Request = first.Message
		input.From.Addr = first.Source
	}

	if options.Source != "" {
		input.From.Addr, err = parseSource(options.Source)
	}
	return input, err
}

// responsesTo leaves out what rules never see: 100 Trying, and the challenges that the edge answers.
func responsesTo(input *proxy.DryRunInput, messages []paste.Message) (responses []*sip.Message) {
	callID := messages[0].Get(sip.CallID)
	for _, m := range messages {
		_, method := m.CSeq()
		answersRequest := method == input.Request.Method && m.Get(sip.CallID) == callID
		edgeAnswers := input.Source.PBX != nil && m.IsChallenge()
		if answersRequest && m.Status > sip.StatusTrying && !edgeAnswers {
			responses = append(responses, m.Message)
		}
	}
	return responses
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
	direction := options.Direction
	if direction == "" && found.PBX == nil && found.Trunk != nil {
		direction = rules.Inbound
	}

	switch direction {
	case rules.Inbound:
		input.Source.Trunk = cmp.Or(named, found.Trunk)
		if input.Source.Trunk == nil && len(router.Trunks()) == 1 {
			input.Source.Trunk = router.Trunks()[0]
		}
		if input.Source.Trunk == nil {
			return errors.New("the message does not show which trunk it came from; name one with --trunk")
		}
	case rules.Outbound, "":
		if len(router.PBXs()) == 0 {
			return errors.New("there is no [[pbx]] that could have sent it")
		}
		input.Source.PBX = cmp.Or(found.PBX, router.PBXs()[0])
		input.Trunk = options.Trunk
	default:
		return fmt.Errorf("%q is not a direction; use outbound or inbound", direction)
	}
	return nil
}
