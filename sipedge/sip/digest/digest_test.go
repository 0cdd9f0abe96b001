package digest

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"hash"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

var account = Credentials{Username: "acct", Password: "s3cret"}

func newRequest() *sip.Message {
	return &sip.Message{Method: "INVITE", URI: "sip:1@x", Body: "v=0\r\n"}
}

func challengeWith(values ...string) *sip.Message {
	response := &sip.Message{Status: sip.StatusUnauthorized}
	for _, value := range values {
		response.Add("WWW-Authenticate", value)
	}
	return response
}

func answer(e *Exchange, counts *NonceCounts, credentials Credentials, challenges ...string) (fields, error) {
	request := newRequest()
	if err := e.Answer(request, challengeWith(challenges...), credentials, counts); err != nil {
		return fields{}, err
	}
	return parse(request.Header("Authorization"))[0], nil
}

func TestVectorsOfRFC7616(t *testing.T) {
	for algorithm, want := range map[string]string{
		"MD5":     "8ca523f5e9506fed4657c9700eebdbec",
		"SHA-256": "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
	} {
		f := fields{
			username: "Mufasa", realm: "http-auth@example.org", uri: "/dir/index.html",
			algorithm: algorithm, qop: "auth", nc: "00000001",
			nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", cnonce: "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
		}
		if got := f.compute(Credentials{Password: "Circle of Life"}, &sip.Message{Method: "GET"}); got != want {
			t.Errorf("%s: got %s", algorithm, got)
		}
	}
}

func TestEveryAlgorithmAndQOPWithPasswordOrHA1(t *testing.T) {
	hashes := map[string]func() hash.Hash{
		"MD5":         md5.New,
		"SHA-256":     sha256.New,
		"SHA-512-256": sha512.New512_256,
	}
	for name, newHash := range hashes {
		sum := func(text string) string {
			h := newHash()
			h.Write([]byte(text))
			return fmt.Sprintf("%x", h.Sum(nil))
		}
		for _, session := range []string{"", "-sess"} {
			for _, qop := range []string{"", "auth", "auth-int"} {
				accounts := []Credentials{
					account,
					{Username: "acct", HA1: conf.Secret(strings.ToUpper(sum(`acct:r"m:s3cret`)))},
				}
				for _, credentials := range accounts {
					challenge := `digest realm="r\"m", nonce="n,1", opaque="o", algorithm=` + name + session
					if qop != "" {
						challenge += `, qop="` + qop + `"`
					}
					got, err := answer(new(Exchange), new(NonceCounts), credentials, challenge)
					ha1, ha2, middle := sum(`acct:r"m:s3cret`), sum("INVITE:sip:1@x"), ":n,1:"
					if session != "" {
						ha1 = sum(ha1 + ":n,1:" + got.cnonce)
					}
					if qop == "auth-int" {
						ha2 = sum("INVITE:sip:1@x:" + sum("v=0\r\n"))
					}
					if qop != "" {
						middle += "00000001:" + got.cnonce + ":" + qop + ":"
					}
					if err != nil || got.response != sum(ha1+middle+ha2) || got.opaque != "o" ||
						got.qop != qop || got.algorithm != name+session {
						t.Errorf("%s: got %+v, %v", challenge, got, err)
					}
				}
			}
		}
	}
}

func TestStrongestSupportedChallengeIsAnswered(t *testing.T) {
	offers := []string{
		`Digest realm="r", nonce="1"`,
		`Basic realm="r", Digest realm="r", nonce="2", algorithm=SHA-256, qop="auth-int, auth"`,
		`Digest realm="r", nonce="3", algorithm=AKAv1-MD5`,
	}
	if got, _ := answer(new(Exchange), new(NonceCounts), account, offers...); got.nonce != "2" || got.qop != "auth" {
		t.Errorf("answered %+v", got)
	}
	md5Only := Credentials{Username: "acct", HA1: conf.Secret(strings.Repeat("a", 32))}
	if got, _ := answer(new(Exchange), new(NonceCounts), md5Only, offers...); got.nonce != "1" {
		t.Errorf("answered %+v with an MD5 HA1", got)
	}
}

func TestWhatCannotBeAnswered(t *testing.T) {
	for want, c := range map[error]struct {
		Credentials
		challenge string
	}{
		ErrNoCredentials: {Credentials{}, `Digest realm="r", nonce="1"`},
		ErrRealm:         {Credentials{Username: "a", Realm: "ours"}, `Digest realm="theirs", nonce="1"`},
		ErrUnsupported:   {account, `Digest realm="r", nonce="1", qop="auth-conf"`},
	} {
		if _, err := answer(new(Exchange), new(NonceCounts), c.Credentials, c.challenge); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestNonceCountRestartsWithEachNonce(t *testing.T) {
	var counts NonceCounts
	var got []string
	for _, nonce := range []string{"a", "a", "b", "a"} {
		f, _ := answer(new(Exchange), &counts, account, `Digest realm="r", qop="auth", nonce=`+nonce)
		got = append(got, strings.TrimLeft(f.nc, "0"))
	}
	if strings.Join(got, " ") != "1 2 1 3" {
		t.Errorf("got %v", got)
	}
}

func TestTriesAreBounded(t *testing.T) {
	for format, want := range map[string]int{
		`Digest realm="r", nonce="%d"`:             2,
		`Digest realm="r", nonce="%d", stale=TRUE`: MaxAnswers,
		`Digest realm="%d", nonce="n"`:             MaxAnswers,
	} {
		var e Exchange
		tries := 0
		for ; tries < 100; tries++ {
			if _, err := answer(&e, new(NonceCounts), account, fmt.Sprintf(format, tries)); err != nil {
				break
			}
		}
		if tries != want {
			t.Errorf("%s: %d tries, want %d", format, tries, want)
		}
	}
}

func TestAuthenticatorTiesANonceToOneRequestForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		authenticator := NewAuthenticator("r")
		for name, c := range map[string]struct {
			before func(*sip.Message)
			want   Verdict
		}{
			"at once":    {func(*sip.Message) {}, Valid},
			"twice":      {func(m *sip.Message) { authenticator.Check(m, account) }, Stale},
			"late":       {func(*sip.Message) { time.Sleep(time.Minute) }, Stale},
			"redirected": {func(m *sip.Message) { m.URI = "sip:900@x" }, Stale},
		} {
			request, challenge := newRequest(), &sip.Message{Status: sip.StatusProxyAuthenticationRequired}
			challenge.Add("Proxy-Authenticate", authenticator.Challenge(request, Absent))
			if err := new(Exchange).Answer(request, challenge, account, new(NonceCounts)); err != nil {
				t.Fatal(err)
			}
			c.before(request)
			got := authenticator.Check(request, account)
			if got != c.want {
				t.Errorf("%s: got %v, want %v", name, got, c.want)
			}
		}
	})
}

func FuzzAnswer(f *testing.F) {
	f.Add(`Digest realm="r\"", nonce=n, qop="auth", algorithm=MD5-sess, opaque="x", Basic a=b`)
	f.Fuzz(func(t *testing.T, challenge string) {
		got, err := answer(new(Exchange), new(NonceCounts), account, challenge)
		if err == nil && (got.username != "acct" || got.uri != "sip:1@x" || got.response == "") {
			t.Errorf("the challenge changed the answer to %+v", got)
		}
	})
}

func TestRefusedAlgorithmGivesWayToAnother(t *testing.T) {
	sha := Credentials{Username: "acct", HA1: conf.Secret(strings.Repeat("a", 64))}
	for _, test := range []struct {
		credentials  Credentials
		offered      []string
		staleOn      int
		wantInAnswer string
	}{
		{account, []string{"SHA-256", "MD5"}, -1, "SHA-256 MD5"},
		{account, []string{"MD5", "SHA-256", "SHA-512-256"}, -1, "SHA-512-256 SHA-256 MD5"},
		{account, []string{"MD5-sess", "MD5"}, -1, "MD5-sess MD5"},
		{account, []string{"SHA-256", "MD5"}, 1, "SHA-256 SHA-256 MD5"},
		{account, []string{"SHA-256", "MD5"}, 2, "SHA-256 MD5 MD5"},
		{sha, []string{"SHA-512-256", "SHA-256", "MD5"}, -1, "SHA-256 SHA-512-256"},
	} {
		var e Exchange
		var used []string
		for try := range 2 * MaxAnswers {
			var offers []string
			for _, name := range test.offered {
				offers = append(offers, fmt.Sprintf(`Digest realm="r", nonce="%d", algorithm=%s, stale=%t`, try, name, try == test.staleOn))
			}
			got, err := answer(&e, new(NonceCounts), test.credentials, offers...)
			if err != nil {
				break
			}
			used = append(used, got.algorithm)
		}
		if got := strings.Join(used, " "); got != test.wantInAnswer {
			t.Errorf("%+v: answered with %s", test, got)
		}
	}
}

func TestForbiddenAsksOnlyForAnUntriedAlgorithm(t *testing.T) {
	const sha, md5 = `Digest realm="r", nonce="1", algorithm=SHA-256, stale=true`, `Digest realm="r", nonce="1", stale=true`
	forbidden := &sip.Message{Status: sip.StatusForbidden}

	var single, double Exchange
	_, _ = answer(&single, new(NonceCounts), account, sha)
	if new(Exchange).Asks(forbidden, account) || single.Asks(forbidden, account) {
		t.Error("a 403 asks for credentials although there is no other algorithm")
	}

	_, _ = answer(&double, new(NonceCounts), account, sha, md5)
	request := newRequest()
	if !double.Asks(forbidden, account) || double.Answer(request, forbidden, account, new(NonceCounts)) != nil {
		t.Fatal("MD5 was not tried")
	}
	if got := request.Header("Authorization"); strings.Contains(got, "SHA") || double.Asks(forbidden, account) {
		t.Errorf("answered %s, or would answer again", got)
	}
}
