package digest

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
)

const nonceLife = 30 * time.Second

// Authenticator demands credentials as a proxy. Each nonce is good for one request, so
// that a request seen on the wire cannot be sent again.
type Authenticator struct {
	realm string
	key   []byte

	mu            sync.Mutex
	spent, before map[string]bool
	rotated       time.Time
}

// NewAuthenticator makes a guard for a realm.
func NewAuthenticator(realm string) *Authenticator {
	return &Authenticator{realm: realm, key: []byte(rand.Text())}
}

// Verdict is what a guard makes of a request.
type Verdict uint8

// The verdicts. Stale means the right password with a nonce that no longer counts.
const (
	Absent Verdict = iota
	Wrong
	Stale
	Valid
)

// Check judges the Proxy-Authorization of request.
func (g *Authenticator) Check(request *sip.Message, credentials Credentials) Verdict {
	for _, value := range request.Values("Proxy-Authorization") {
		for _, f := range parse(value) {
			if f.realm != g.realm {
				continue
			}
			hash, _ := parseAlgorithm(f.algorithm)
			right := hmac.Equal([]byte(f.compute(credentials, request)), []byte(strings.ToLower(f.response)))
			switch {
			case !right || f.username != credentials.Username || !credentials.fits(hash):
				return Wrong
			case !g.spend(f.nonce, request):
				return Stale
			default:
				return Valid
			}
		}
	}
	return Absent
}

// Challenge is the value of a Proxy-Authenticate for request. It offers MD5, which every PBX has.
func (g *Authenticator) Challenge(request *sip.Message, verdict Verdict) string {
	stamp := strconv.FormatInt(time.Now().Unix(), 36) + "." + sip.NewID()
	value := "Digest realm=" + sip.Quote(g.realm) + `, nonce="` + g.sign(stamp, request) + `", qop="auth", algorithm=MD5`
	if verdict == Stale {
		value += ", stale=true"
	}
	return value
}

// sign ties a nonce to the call and its target, since clients differ in what they put in the uri parameter.
func (g *Authenticator) sign(stamp string, request *sip.Message) string {
	mac := hmac.New(sha256.New, g.key)
	mac.Write([]byte(stamp + "\n" + request.Get(sip.CallID) + "\n" + request.URI))
	return stamp + "-" + hex.EncodeToString(mac.Sum(nil)[:12])
}

func (g *Authenticator) spend(nonce string, request *sip.Message) bool {
	stamp, _, _ := strings.Cut(nonce, "-")
	seconds, _, _ := strings.Cut(stamp, ".")
	issued, _ := strconv.ParseInt(seconds, 36, 64)
	if !hmac.Equal([]byte(nonce), []byte(g.sign(stamp, request))) || time.Since(time.Unix(issued, 0)) > nonceLife {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.rotated) > nonceLife {
		g.spent, g.before, g.rotated = map[string]bool{}, g.spent, time.Now()
	}
	if g.spent[nonce] || g.before[nonce] {
		return false
	}
	g.spent[strings.Clone(nonce)] = true
	return true
}
