package digest

import (
	"errors"
	"slices"

	"pbxmate/sipedge/sip"
)

// MaxAnswers bounds how often one request is sent again with credentials.
const MaxAnswers = 6

// Why a challenge was not answered.
var (
	ErrRejected      = errors.New("the credentials were rejected")
	ErrNoCredentials = errors.New("challenged, and the trunk has no credentials")
	ErrRealm         = errors.New("challenged for another realm than the trunk's")
	ErrUnsupported   = errors.New("no challenge that the credentials can answer")
)

// Exchange follows the challenges to one request. Its zero value is ready.
type Exchange struct {
	held    []challenge
	answers int
}

// Answer adds to request the credentials for response, a 401 or 407, and for all
// earlier challenges to it. The caller raises CSeq.
func (e *Exchange) Answer(request, response *sip.Message, credentials Credentials, counts *NonceCounts) error {
	if credentials.Username == "" {
		return ErrNoCredentials
	}
	offers, err := e.choose(response, credentials)
	if err != nil {
		return err
	}

	e.answers++
	if e.answers > MaxAnswers {
		return ErrRejected
	}
	for _, offer := range offers {
		if err := e.hold(offer); err != nil {
			return err
		}
	}

	request.RemoveIf(IsCredential)
	for _, held := range e.held {
		request.Add(held.header, held.answer(request, credentials, counts))
	}
	return nil
}

// refusals lists the algorithms that the realm of a new challenge has turned down. A stale nonce is no refusal.
func (e *Exchange) refusals(offer challenge) []string {
	i := slices.IndexFunc(e.held, offer.sameRealm)
	switch {
	case i < 0:
		return nil
	case offer.stale:
		return e.held[i].refused
	default:
		return append(slices.Clip(e.held[i].refused), e.held[i].algorithmName())
	}
}

// hold keeps a challenge in place of the last one for its realm, unless that realm keeps refusing.
func (e *Exchange) hold(offer challenge) error {
	// Some servers change the nonce without saying stale, so a second try is fair even with the same algorithm.
	if offer.wasRefused() && len(offer.refused) > 1 {
		return ErrRejected
	}

	if i := slices.IndexFunc(e.held, offer.sameRealm); i >= 0 {
		e.held[i] = offer
	} else {
		e.held = append(e.held, offer)
	}
	return nil
}

// IsCredential reports whether h is an Authorization or Proxy-Authorization.
func IsCredential(h sip.Header) bool {
	return h.Kind == sip.Other && (h.Is("Authorization") || h.Is("Proxy-Authorization"))
}
