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
	offered []challenge // by the last challenge, if it gave a choice
}

// Asks reports whether a response calls for Answer. It is a 401 or 407, or else a 403 while an algorithm that
// was offered is still untried: that is how some servers refuse one for which they have no secret.
func (e *Exchange) Asks(response *sip.Message, credentials Credentials) bool {
	if response.Status != sip.StatusForbidden {
		return response.IsChallenge()
	}

	next, _ := e.choose(e.offered, credentials)
	return e.answers < MaxAnswers && len(next) == 1 && !next[0].wasRefused()
}

// Answer adds to request the credentials for response, and for all
// earlier challenges to it. The caller raises CSeq.
func (e *Exchange) Answer(request, response *sip.Message, credentials Credentials, counts *NonceCounts) error {
	if credentials.Username == "" {
		return ErrNoCredentials
	}
	offered := e.offered
	if response.IsChallenge() {
		offered = challengesOf(response)
	}
	offers, err := e.choose(offered, credentials)
	if err != nil {
		return err
	}
	e.keepChoice(offered)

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

// keepChoice keeps the challenges for a 403, which is a refusal whatever they said of the nonce before it.
func (e *Exchange) keepChoice(offered []challenge) {
	e.offered = nil
	if len(offered) < 2 {
		return
	}

	e.offered = offered
	for i := range offered {
		offered[i].stale = false
	}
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
