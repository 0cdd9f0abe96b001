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

// internalPBX is the source of test calls and other requests from this process.
var internalPBX = &trunk.PBX{Name: "pbxmate"}

// refusal is an answer that the edge gives without keeping state.
type refusal struct {
	kind   string // what it is counted as
	status int
	reason string
}

var (
	refuseStranger    = refusal{"unknown_source", 403, "Forbidden"}
	refuseForged      = refusal{"forged_route", 403, "Forbidden"}
	refusePassword    = refusal{"wrong_password", 403, "Forbidden"}
	refuseNoDialog    = refusal{"no_dialog", 481, "Call/Transaction Does Not Exist"}
	refuseLoop        = refusal{"loop", 482, "Loop Detected"}
	refuseTooManyHops = refusal{"loop", 483, "Too Many Hops"}
	refuseScheme      = refusal{"unsupported", 416, "Unsupported URI Scheme"}
	refuseExtension   = refusal{"unsupported", 420, "Bad Extension"}
	refuseOverload    = refusal{"overload", 503, "Too Many Transactions"}
)

func (s *shard) refuse(in *transaction.Incoming, r refusal, headers ...sip.Header) {
	if in.Request.Method == sip.ACK {
		return // most often the ACK of an earlier refusal
	}
	s.Refused.Add(r.kind)
	// A ban only silences what would be refused anyway, so forged packets cannot cut off a call.
	if r.status == 403 && s.Bans.CountRefusal(in.Flow.Remote.Addr.Addr()) {
		return
	}
	s.Log.Debug("refused", "call_id", in.Request.Get(sip.CallID), "method", in.Request.Method, "source", in.Flow.Remote, "reason", r.kind)
	in.ReplyStateless(r.status, r.reason, headers...)
}

func (p *Proxy) identify(from sip.Endpoint, request *sip.Message) routing.Source {
	if from.Transport == sip.Internal {
		return routing.Source{PBX: internalPBX}
	}
	return p.Router.Identify(from, request)
}

// Request decides whether a request may pass.
func (s *shard) Request(in *transaction.Incoming) {
	request := in.Request
	if request.Method == sip.ACK || request.Tag(sip.To) != "" {
		s.inDialog(in)
		return
	}
	source := s.identify(in.Flow.Remote, request)
	target, _ := sip.ParseURI(request.URI)
	mark := s.loopMark(request, target, source)
	switch {
	case source.PBX == nil && source.Trunk == nil:
		s.refuse(in, refuseStranger)
	case request.Method == sip.OPTIONS:
		in.ReplyStateless(200, "OK")
	case request.Method == sip.BYE || request.Method == sip.PRACK || request.Method == sip.UPDATE:
		s.refuse(in, refuseNoDialog)
	case !target.IsSIP() && target.Scheme != "tel":
		s.refuse(in, refuseScheme)
	case hasVia(request, mark):
		s.refuse(in, refuseLoop)
	case s.mayRelay(in, 1) && s.authenticated(in, source.PBX):
		s.begin(in, source, target, mark)
	}
}

// mayRelay makes the checks of RFC 3261 section 16.3, and counts the hop. Calls
// in progress get a larger share of the transactions, so that new ones cannot starve them.
func (s *shard) mayRelay(in *transaction.Incoming, share int) bool {
	request := in.Request
	hops, err := strconv.Atoi(request.Get(sip.MaxForwards))
	if err != nil {
		hops = 71 // it is absent
	}
	switch required := request.Values("Proxy-Require"); {
	case hops == 0:
		s.refuse(in, refuseTooManyHops)
	case request.Method != sip.ACK && len(required) > 0:
		s.refuse(in, refuseExtension, sip.NewHeader("Unsupported", strings.Join(required, ", ")))
	case request.Method != sip.ACK && s.Layer.Serving() >= share*s.settings.Load().MaxTransactions:
		s.refuse(in, refuseOverload)
	default:
		request.Set(sip.MaxForwards, strconv.Itoa(hops-1))
		return true
	}
	return false
}

// authenticated challenges a PBX that must prove itself.
func (s *shard) authenticated(in *transaction.Incoming, pbx *trunk.PBX) bool {
	if pbx == nil || pbx.Username == "" {
		return true
	}
	verdict := s.authenticator.Check(in.Request, pbx.Credentials())
	switch verdict {
	case digest.Valid:
	case digest.Wrong:
		s.Log.Warn("a PBX sent a wrong user name or password", "pbx", pbx.Name, "call_id", in.Request.Get(sip.CallID))
		s.refuse(in, refusePassword)
	default:
		in.ReplyStateless(407, "Proxy Authentication Required", sip.NewHeader("Proxy-Authenticate", s.authenticator.Challenge(in.Request, verdict)))
	}
	return verdict == digest.Valid
}

// loopMark goes in the branch. A request that returns with the same one is in a loop;
// one that returns from the other side, or for another number, is not.
func (s *shard) loopMark(request *sip.Message, target sip.URI, source routing.Source) string {
	return "." + strconv.FormatUint(maphash.Comparable(s.seed, struct {
		callID, number string
		fromPBX        bool
	}{request.Get(sip.CallID), target.User, source.PBX != nil})>>24, 36)
}

func hasVia(request *sip.Message, mark string) bool {
	for _, h := range request.Headers {
		if h.Kind == sip.Via && strings.Contains(h.Value(), mark) {
			return true
		}
	}
	return false
}
