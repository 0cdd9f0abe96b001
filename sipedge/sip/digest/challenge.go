package digest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"pbxmate/sipedge/sip"
)

// challenge is the one chosen for a realm.
type challenge struct {
	fields
	header string // of the answer
	hash   algorithm
	// refused is the algorithm of each answer for this realm that was turned down.
	refused []string
}

func (c *challenge) sameRealm(other challenge) bool {
	return c.header == other.header && c.realm == other.realm
}

// challengeHeaders pairs each header that asks with the one that answers (RFC 3261 sections 22.2 and 22.3).
var challengeHeaders = [...]struct{ asks, answers string }{
	{"WWW-Authenticate", "Authorization"},
	{"Proxy-Authenticate", "Proxy-Authorization"},
}

// challengesOf lists the digest challenges in a response.
func challengesOf(response *sip.Message) (offers []challenge) {
	for _, header := range challengeHeaders {
		for _, value := range response.Values(header.asks) {
			for _, f := range parse(value) {
				hash, _ := parseAlgorithm(f.algorithm)
				offers = append(offers, challenge{fields: f, header: header.answers, hash: hash})
			}
		}
	}
	return offers
}

// choose picks one challenge for each realm, and gives it the refusals that the realm has made so far.
func (e *Exchange) choose(offers []challenge, credentials Credentials) ([]challenge, error) {
	var chosen []challenge
	whyNone := ErrUnsupported
	for _, offer := range offers {
		if credentials.Realm != "" && credentials.Realm != offer.realm {
			whyNone = ErrRealm
			continue
		}
		qop, supported := chooseQOP(offer.qop)
		if !supported || !credentials.fits(offer.hash) || offer.nonce == "" {
			continue
		}
		offer.qop = qop
		offer.refused = e.refusals(offer)

		switch i := slices.IndexFunc(chosen, offer.sameRealm); {
		case i < 0 && len(chosen) < MaxAnswers:
			chosen = append(chosen, offer)
		case i >= 0 && offer.beats(chosen[i], credentials):
			chosen[i] = offer
		}
	}

	if len(chosen) == 0 {
		return nil, whyNone
	}
	return chosen, nil
}

// algorithmName is the same for each way of writing an algorithm.
func (c *challenge) algorithmName() string { return cmp.Or(strings.ToUpper(c.algorithm), "MD5") }

func (c *challenge) wasRefused() bool { return slices.Contains(c.refused, c.algorithmName()) }

// beats prefers an algorithm that was not refused, since some servers offer one for which they have no secret.
// Next it prefers the stronger hash. A 64-digit HA1 could be of either SHA, and is nearly always SHA-256.
func (c *challenge) beats(other challenge, credentials Credentials) bool {
	if c.wasRefused() != other.wasRefused() {
		return other.wasRefused()
	}
	if credentials.Password == "" && credentials.HA1 != "" {
		return c.hash < other.hash
	}
	return c.hash > other.hash
}

// chooseQOP prefers auth, which survives a body that is edited further on.
func chooseQOP(offered string) (qop string, supported bool) {
	for option := range strings.SplitSeq(strings.ToLower(offered), ",") {
		switch strings.TrimSpace(option) {
		case "auth":
			return "auth", true
		case "auth-int":
			qop = "auth-int"
		}
	}
	return qop, qop != "" || offered == ""
}

func (c *challenge) answer(request *sip.Message, credentials Credentials, counts *NonceCounts) string {
	f := c.fields
	f.username, f.uri = credentials.Username, request.URI

	var optional string
	if f.algorithm != "" {
		optional = ", algorithm=" + f.algorithm
	}
	if _, session := parseAlgorithm(f.algorithm); session || f.qop != "" {
		f.cnonce = sip.NewID()
		optional += `, cnonce="` + f.cnonce + `"`
	}
	if f.qop != "" {
		f.nc = fmt.Sprintf("%08x", counts.next(f.username, f.realm, f.nonce))
		optional += ", qop=" + f.qop + ", nc=" + f.nc
	}
	if f.opaque != "" {
		optional += ", opaque=" + sip.Quote(f.opaque)
	}

	return "Digest username=" + sip.Quote(f.username) + ", realm=" + sip.Quote(f.realm) +
		", nonce=" + sip.Quote(f.nonce) + ", uri=" + sip.Quote(f.uri) +
		`, response="` + f.compute(credentials, request) + `"` + optional
}
