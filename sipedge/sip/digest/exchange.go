package digest

import (
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"sync"

	"pbxmate/internal/conf"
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

// Credentials are one account's. The password is used when there is also an HA1.
type Credentials struct {
	Username string
	Password conf.Secret
	HA1      conf.Secret
	Realm    string // any, when empty
}

// fits reports whether these credentials can be used with a hash. An HA1 was made with just one.
func (c Credentials) fits(hash algorithm) bool {
	if c.Password != "" || c.HA1 == "" {
		return hash != unknown
	}
	return hash == md5Hash && len(c.HA1) == 32 || hash == sha256Hash && len(c.HA1) == 64 ||
		hash == sha512x256Hash && len(c.HA1) == 64
}

// challenge is the one chosen for a realm.
type challenge struct {
	fields
	header  string // of the answer
	hash    algorithm
	refused int
}

func (c *challenge) sameRealm(other challenge) bool {
	return c.header == other.header && c.realm == other.realm
}

// Exchange follows the challenges to one request. Its zero value is ready.
type Exchange struct {
	held    []challenge
	answers int
}

// Answer adds to request the credentials for response, a 401 or 407, and for all
// earlier challenges to it. The caller raises CSeq.
func (e *Exchange) Answer(request, response *sip.Message, credentials Credentials, counts *Counts) error {
	if credentials.Username == "" {
		return ErrNoCredentials
	}
	offers, err := strongest(response, credentials)
	if err != nil {
		return err
	}
	if e.answers++; e.answers > MaxAnswers {
		return ErrRejected
	}
	for _, offer := range offers {
		i := slices.IndexFunc(e.held, offer.sameRealm)
		if i < 0 {
			e.held = append(e.held, offer)
			continue
		}
		// Some servers change the nonce without saying stale, so one more try is fair.
		if offer.refused = e.held[i].refused; !offer.stale {
			offer.refused++
		}
		if offer.refused > 1 {
			return ErrRejected
		}
		e.held[i] = offer
	}
	request.RemoveIf(IsCredential)
	for _, held := range e.held {
		request.Add(held.header, held.answer(request, credentials, counts))
	}
	return nil
}

// IsCredential reports whether h is an Authorization or Proxy-Authorization.
func IsCredential(h sip.Header) bool {
	return h.Kind == sip.Other && (h.Is("Authorization") || h.Is("Proxy-Authorization"))
}

// strongest picks one challenge for each realm.
func strongest(response *sip.Message, credentials Credentials) (chosen []challenge, err error) {
	err = ErrUnsupported
	for _, names := range [...][2]string{{"WWW-Authenticate", "Authorization"}, {"Proxy-Authenticate", "Proxy-Authorization"}} {
		for _, value := range response.Values(names[0]) {
			for _, f := range parse(value) {
				offer := challenge{fields: f, header: names[1]}
				offer.hash, _ = parseAlgorithm(f.algorithm)
				if credentials.Realm != "" && credentials.Realm != f.realm {
					err = ErrRealm
					continue
				}
				if !offer.chooseQOP() || !credentials.fits(offer.hash) || f.nonce == "" {
					continue
				}
				switch i := slices.IndexFunc(chosen, offer.sameRealm); {
				case i < 0 && len(chosen) < MaxAnswers:
					chosen = append(chosen, offer)
				case i >= 0 && offer.beats(chosen[i], credentials):
					chosen[i] = offer
				}
			}
		}
	}
	if len(chosen) > 0 {
		err = nil
	}
	return chosen, err
}

// beats prefers the stronger hash. A 64-digit HA1 could be of either SHA, and is nearly always SHA-256.
func (c *challenge) beats(other challenge, credentials Credentials) bool {
	if credentials.Password == "" && credentials.HA1 != "" {
		return c.hash < other.hash
	}
	return c.hash > other.hash
}

// chooseQOP prefers auth, which survives a body that is edited further on.
func (c *challenge) chooseQOP() bool {
	offered := c.qop
	c.qop = ""
	for option := range strings.SplitSeq(strings.ToLower(offered), ",") {
		if option = strings.TrimSpace(option); option == "auth" || option == "auth-int" && c.qop == "" {
			c.qop = option
		}
	}
	return c.qop != "" || offered == ""
}

func (c *challenge) answer(request *sip.Message, credentials Credentials, counts *Counts) string {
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
	return "Digest username=" + sip.Quote(f.username) + ", realm=" + sip.Quote(f.realm) + ", nonce=" + sip.Quote(f.nonce) +
		", uri=" + sip.Quote(f.uri) + `, response="` + f.compute(credentials, request) + `"` + optional
}

// Counts remembers how often recent nonces were used, because a server may give
// several requests the same nonce and refuse a repeated nc. Its zero value is ready.
type Counts struct {
	mu           sync.Mutex
	young, older map[uint64]uint32
}

var countSeed = maphash.MakeSeed()

func (c *Counts) next(username, realm, nonce string) uint32 {
	const generation = 8192
	key := maphash.Comparable(countSeed, [...]string{username, realm, nonce})
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.young == nil || len(c.young) >= generation {
		c.young, c.older = map[uint64]uint32{}, c.young
	}
	count := max(c.young[key], c.older[key]) + 1
	c.young[key] = count
	return count
}
