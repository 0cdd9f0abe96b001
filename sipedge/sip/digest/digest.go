// Package digest answers and checks SIP digest challenges (RFC 3261, RFC 7616, RFC 8760).
package digest

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"strings"

	"pbxmate/sipedge/sip"
)

// algorithm is a hash function. A higher one is stronger.
type algorithm uint8

const (
	unknown algorithm = iota
	md5Hash
	sha256Hash
	sha512x256Hash
)

func parseAlgorithm(name string) (_ algorithm, session bool) {
	name, session = strings.CutSuffix(strings.ToUpper(name), "-SESS")
	switch name {
	case "", "MD5":
		return md5Hash, session
	case "SHA-256":
		return sha256Hash, session
	case "SHA-512-256":
		return sha512x256Hash, session
	}
	return unknown, false
}

// sum hashes the parts, joined by colons, into hex.
func (a algorithm) sum(parts ...string) string {
	text := make([]byte, 0, 256)
	for i, part := range parts {
		if i > 0 {
			text = append(text, ':')
		}
		text = append(text, part...)
	}

	var sum [32]byte
	switch a {
	case sha256Hash:
		sum = sha256.Sum256(text)
	case sha512x256Hash:
		sum = sha512.Sum512_256(text)
	default:
		short := md5.Sum(text)
		return hex.EncodeToString(short[:])
	}
	return hex.EncodeToString(sum[:])
}

// fields are the parameters of a challenge or of its answer.
type fields struct {
	realm, nonce, opaque, algorithm, qop string
	username, uri, cnonce, nc, response  string
	stale                                bool
}

// parse reads a header value. Some servers join several challenges in one with commas.
func parse(value string) (all []fields) {
	isDigest := false
	for value != "" {
		var item string
		item, value = sip.CutList(value)
		key, text, _ := strings.Cut(item, "=")
		key = strings.TrimSpace(key)

		if space := strings.IndexAny(key, " \t"); space >= 0 {
			isDigest = strings.EqualFold(key[:space], "Digest")
			if isDigest {
				all = append(all, fields{})
			}
			key = strings.TrimSpace(key[space:])
		}
		if isDigest {
			all[len(all)-1].set(strings.ToLower(key), sip.Unquote(strings.TrimSpace(text)))
		}
	}
	return all
}

func (f *fields) set(key, value string) {
	switch key {
	case "realm":
		f.realm = value
	case "nonce":
		f.nonce = value
	case "opaque":
		f.opaque = value
	case "algorithm":
		f.algorithm = value
	case "qop":
		f.qop = value
	case "username":
		f.username = value
	case "uri":
		f.uri = value
	case "cnonce":
		f.cnonce = value
	case "nc":
		f.nc = value
	case "response":
		f.response = value
	case "stale":
		f.stale = strings.EqualFold(value, "true")
	}
}

// compute gives the response parameter for these fields.
func (f *fields) compute(credentials Credentials, request *sip.Message) string {
	hash, session := parseAlgorithm(f.algorithm)
	ha1 := strings.ToLower(credentials.HA1.Reveal())
	if credentials.Password != "" || ha1 == "" {
		ha1 = hash.sum(f.username, f.realm, credentials.Password.Reveal())
	}
	if session {
		ha1 = hash.sum(ha1, f.nonce, f.cnonce)
	}

	switch f.qop {
	case "":
		return hash.sum(ha1, f.nonce, hash.sum(request.Method, f.uri))
	case "auth-int":
		return hash.sum(ha1, f.nonce, f.nc, f.cnonce, f.qop, hash.sum(request.Method, f.uri, hash.sum(request.Body)))
	default:
		return hash.sum(ha1, f.nonce, f.nc, f.cnonce, f.qop, hash.sum(request.Method, f.uri))
	}
}
