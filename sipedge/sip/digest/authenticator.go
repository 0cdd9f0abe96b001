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

// NewAuthenticator makes an authenticator for a realm.
func NewAuthenticator(realm string) *Authenticator {
	return &Authenticator{realm: realm, key: []byte(rand.Text())}
}

// Verdict is what an authenticator makes of a request.
type Verdict uint8

// The verdicts. Stale means the right password with a nonce that no longer counts.
const (
	Absent Verdict = iota
	Wrong
	Stale
	Valid
)

// Check judges the Proxy-Authorization of request.
func (a *Authenticator) Check(request *sip.Message, credentials Credentials) Verdict {
	for _, value := range request.Values("Proxy-Authorization") {
		for _, f := range parse(value) {
			if f.realm != a.realm {
				continue
			}
			return a.judge(f, request, credentials)
		}
	}
	return Absent
}

func (a *Authenticator) judge(f fields, request *sip.Message, credentials Credentials) Verdict {
	hash, _ := parseAlgorithm(f.algorithm)
	right := hmac.Equal([]byte(f.compute(credentials, request)), []byte(strings.ToLower(f.response)))
	if !right || f.username != credentials.Username || !credentials.fits(hash) {
		return Wrong
	}

	fresh := a.spend(f.nonce, request)
	if !fresh {
		return Stale
	}
	return Valid
}

// Challenge is the value of a Proxy-Authenticate for request. It offers MD5, which every PBX has.
func (a *Authenticator) Challenge(request *sip.Message, verdict Verdict) string {
	stamp := strconv.FormatInt(time.Now().Unix(), 36) + "." + sip.NewID()
	value := "Digest realm=" + sip.Quote(a.realm) + `, nonce="` + a.sign(stamp, request) + `", qop="auth", algorithm=MD5`
	if verdict == Stale {
		value += ", stale=true"
	}
	return value
}

// sign ties a nonce to the call and its target, since clients differ in what they put in the uri parameter.
func (a *Authenticator) sign(stamp string, request *sip.Message) string {
	mac := hmac.New(sha256.New, a.key)
	mac.Write([]byte(stamp + "\n" + request.Get(sip.CallID) + "\n" + request.URI))
	return stamp + "-" + hex.EncodeToString(mac.Sum(nil)[:12])
}

// spend uses up a nonce, and reports whether it was still good.
func (a *Authenticator) spend(nonce string, request *sip.Message) bool {
	stamp, _, _ := strings.Cut(nonce, "-")
	seconds, _, _ := strings.Cut(stamp, ".")
	issued, _ := strconv.ParseInt(seconds, 36, 64)
	if !hmac.Equal([]byte(nonce), []byte(a.sign(stamp, request))) || time.Since(time.Unix(issued, 0)) > nonceLife {
		return false
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.rotated) > nonceLife {
		a.spent, a.before = map[string]bool{}, a.spent
		a.rotated = time.Now()
	}

	if a.spent[nonce] || a.before[nonce] {
		return false
	}
	a.spent[strings.Clone(nonce)] = true
	return true
}
