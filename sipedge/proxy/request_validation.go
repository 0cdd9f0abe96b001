package proxy

import (
	"hash/maphash"
	"strconv"
	"strings"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/trunk"
)

// The shares of max_transactions. Calls in progress get a larger one, so that new calls cannot starve them.
const (
	initialShare  = 1
	inDialogShare = 2
)

// defaultMaxForwards is for a request that came without one (RFC 3261 section 16.6, step 3).
const defaultMaxForwards = 70

// internalPBX is the source of test calls and other requests from this process.
var internalPBX = &trunk.PBX{Name: "pbxmate"}

// refusal is a response that the edge gives without keeping state.
type refusal struct {
	kind   string // what it is counted as
	status int
	reason string
}

var (
	refuseStranger    = refusal{"unknown_source", sip.StatusForbidden, "Forbidden"}
	refuseForged      = refusal{"forged_route", sip.StatusForbidden, "Forbidden"}
	refusePassword    = refusal{"wrong_password", sip.StatusForbidden, "Forbidden"}
	refuseCertificate = refusal{"client_certificate", sip.StatusForbidden, "Client Certificate Required"}
	refuseNoDialog    = refusal{"no_dialog", sip.StatusCallDoesNotExist, "Call/Transaction Does Not Exist"}
	refuseLoop        = refusal{"loop", sip.StatusLoopDetected, "Loop Detected"}
	refuseTooManyHops = refusal{"loop", sip.StatusTooManyHops, "Too Many Hops"}
	refuseScheme      = refusal{"unsupported", sip.StatusUnsupportedURIScheme, "Unsupported URI Scheme"}
	refuseExtension   = refusal{"unsupported", sip.StatusBadExtension, "Bad Extension"}
	refuseOverload    = refusal{"overload", sip.StatusServiceUnavailable, "Too Many Transactions"}
)

// Request validates a request (section 16.3), and forwards it if it passes.
func (s *shard) Request(in *transaction.Incoming) {
	s.proxy.contain(statelessRequest{in}, func() { s.validate(in) })
}

func (s *shard) validate(in *transaction.Incoming) {
	request := in.Request
	if s.isWithinDialog(in) {
		s.matchDialog(in)
		return
	}

	p := s.proxy
	source := p.identify(in.Flow.Remote, request)
	target, _ := sip.ParseURI(request.URI)
	mark := p.loopMark(request, target, source)

	switch {
	case isStranger(source):
		p.refuse(in, refuseStranger)
	case source.ClientName() != "" && !in.Flow.Authenticates(source.ClientName()):
		p.refuse(in, refuseCertificate)
	case request.Method == sip.OPTIONS:
		in.ReplyStateless(sip.StatusOK, "OK")
	case needsDialog(request.Method):
		p.refuse(in, refuseNoDialog)
	case !target.IsSIP() && target.Scheme != "tel": // step 2
		p.refuse(in, refuseScheme)
	case hasVia(request, mark): // step 4
		p.refuse(in, refuseLoop)
	default:
		passed := p.checkForwarding(in, initialShare)
		if !passed {
			return
		}
		passed = p.authenticate(in, source.PBX)
		if passed {
			s.beginCall(in, source, target, mark)
		}
	}
}

func needsDialog(method string) bool {
	return method == sip.BYE || method == sip.PRACK || method == sip.UPDATE
}

func (p *Proxy) identify(from sip.Endpoint, request *sip.Message) routing.Source {
	if from.Transport == sip.Internal {
		return routing.Source{PBX: internalPBX}
	}
	return p.router.Identify(from, request)
}

func isStranger(source routing.Source) bool { return source.PBX == nil && source.Trunk == nil }

func (p *Proxy) refuse(in *transaction.Incoming, r refusal, headers ...sip.Header) {
	request := in.Request
	if request.Method == sip.ACK {
		return // most often the ACK of an earlier refusal
	}
	p.Refused.Add(r.kind)
	if r == refuseStranger {
		p.router.NoteStranger(in.Flow.Remote, request)
	}

	// A ban only silences what would be refused anyway, so forged packets cannot cut off a call.
	if r.status == sip.StatusForbidden {
		banned := p.bans.CountRefusal(in.Flow.Remote.Addr.Addr())
		if banned {
			return
		}
	}

	p.log.Debug("refused",
		"call_id", request.Get(sip.CallID), "method", request.Method, "source", in.Flow.Remote, "reason", r.kind)
	in.ReplyStateless(r.status, r.reason, headers...)
}

// checkForwarding makes the checks that apply within a dialog too: Max-Forwards (step 3),
// Proxy-Require (step 5) and overload. It either refuses the request, or counts the hop.
func (p *Proxy) checkForwarding(in *transaction.Incoming, share int) (passed bool) {
	request := in.Request
	hops, err := strconv.Atoi(request.Get(sip.MaxForwards))
	if err != nil { // it is absent
		hops = defaultMaxForwards + 1
	}
	required := request.Values("Proxy-Require")
	isACK := request.Method == sip.ACK

	switch {
	case hops == 0:
		p.refuse(in, refuseTooManyHops)
	case !isACK && len(required) > 0:
		p.refuse(in, refuseExtension, sip.NewHeader("Unsupported", strings.Join(required, ", ")))
	case !isACK && p.layer.Serving() >= share*p.settings.Load().MaxTransactions:
		p.refuse(in, refuseOverload)
	default:
		request.Set(sip.MaxForwards, strconv.Itoa(hops-1))
		return true
	}
	return false
}

// authenticate challenges or refuses a PBX that has yet to prove itself (step 6).
func (p *Proxy) authenticate(in *transaction.Incoming, pbx *trunk.PBX) (passed bool) {
	if pbx == nil || pbx.Username == "" {
		return true
	}

	verdict := p.authenticator.Check(in.Request, pbx.Credentials())
	switch verdict {
	case digest.Valid:
		return true
	case digest.Wrong:
		p.log.Warn("a PBX sent a wrong user name or password", "pbx", pbx.Name, "call_id", in.Request.Get(sip.CallID))
		p.refuse(in, refusePassword)
	default:
		challenge := sip.NewHeader("Proxy-Authenticate", p.authenticator.Challenge(in.Request, verdict))
		in.ReplyStateless(sip.StatusProxyAuthenticationRequired, "Proxy Authentication Required", challenge)
	}
	return false
}

// loopMark goes in the Via's branch (section 16.6, step 8). A request that returns with the
// same one is in a loop. One that returns from the other side, or for another number, is a spiral.
func (p *Proxy) loopMark(request *sip.Message, target sip.URI, source routing.Source) string {
	type routingInput struct {
		callID, number string
		fromPBX        bool
	}

	hash := maphash.Comparable(p.seed, routingInput{request.Get(sip.CallID), target.User, source.PBX != nil})
	return "." + strconv.FormatUint(hash>>24, 36)
}

func hasVia(request *sip.Message, mark string) bool {
	for _, h := range request.Headers {
		if h.Kind == sip.Via && strings.Contains(h.Value(), mark) {
			return true
		}
	}
	return false
}
