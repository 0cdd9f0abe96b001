package token

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base32"
	"encoding/base64"
	"errors"
	"hash"
	"strings"
	"sync"

	"pbxmate/internal/conf"
)

// The first character of a token is its version. Tokens live in peers for as
// long as their calls, so every released version must keep opening.
const (
	version1 = "1"
	version2 = "2"
)

// tagSize gives a forger one chance in 2^80 for each request that it sends, as in SRTP (RFC 3711).
const tagSize = 10

// ErrForged is a token that was not sealed for this call with this secret.
var ErrForged = errors.New("the Route was not issued for this call")

// Caseless is the encoding for text that a peer may return in another case.
// It has no c: SIPp takes the first "CSeq" anywhere in a message for that header.
var Caseless = base32.NewEncoding("0123456789abdefghijkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// denseEncoding is base64url's with a dot for C, for the same reason.
var denseEncoding = base64.NewEncoding("AB.DEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_").
	WithPadding(base64.NoPadding).Strict()

// denseMark follows the version of a token in denseEncoding.
const denseMark = "-"

// Sealer encrypts and authenticates tokens. Version 2 uses a synthetic IV, after the manner of RFC 5297:
// an HMAC-SHA-256 of the content is both its tag and the counter of AES-256-CTR. So no nonce
// takes up room, and a repeated response carries the same Record-Route.
type Sealer struct {
	block cipher.Block
	macs  sync.Pool // of hash.Hash
	old   version1Sealer
}

// New derives the keys from the secret.
func New(secret conf.Secret) (*Sealer, error) {
	key, err := hkdf.Key(sha256.New, []byte(secret.Reveal()), nil, "pbxmate record-route 2", 64)
	if err != nil {
		return nil, err
	}

	s := &Sealer{}
	s.macs.New = func() any { return hmac.New(sha256.New, key[32:]) }
	s.block, err = aes.NewCipher(key[:32])
	if err != nil {
		return nil, err
	}
	s.old, err = newVersion1Sealer(secret)
	return s, err
}

// Seal binds a token to its Call-ID and to the tag of the side that does not hold it.
func (s *Sealer) Seal(token *Token, callID, farTag string) string {
	binding := appendBinding(make([]byte, 0, 384), version2, callID, farTag)
	bound := token.pack(binding, callID)
	plain := bound[len(binding):]

	sealed := append(s.tag(bound), plain...)
	s.crypt(sealed)
	return string(Caseless.AppendEncode(append(make([]byte, 0, 256), version2...), sealed))
}

// SealVersion1 is Seal for a node that opens nothing newer.
func (s *Sealer) SealVersion1(token *Token, callID, farTag string) string {
	return s.old.seal(token, callID, farTag)
}

// Open undoes either kind of Seal.
func (s *Sealer) Open(text, callID, farTag string) (Token, error) {
	if encoded, ok := strings.CutPrefix(text, version1); ok {
		return s.old.open(encoded, callID, farTag)
	}

	sealed, ok := decodeVersion2(text)
	if !ok || len(sealed) <= tagSize {
		return Token{}, ErrForged
	}

	s.crypt(sealed)
	plain := sealed[tagSize:]
	bound := append(appendBinding(make([]byte, 0, 384), version2, callID, farTag), plain...)
	if !hmac.Equal(s.tag(bound), sealed[:tagSize]) {
		return Token{}, ErrForged
	}
	return unpack(plain, callID)
}

// Dense is the same token a sixth shorter, for a message that would not fit its packet otherwise.
// In that form it no longer opens in another case.
func Dense(text string) string {
	sealed, ok := decodeVersion2(text)
	if !ok {
		return text
	}
	return version2 + denseMark + denseEncoding.EncodeToString(sealed)
}

func decodeVersion2(text string) (sealed []byte, ok bool) {
	encoded, ok := strings.CutPrefix(text, version2)
	if dense, isDense := strings.CutPrefix(encoded, denseMark); isDense {
		sealed, err := denseEncoding.DecodeString(dense)
		return sealed, ok && err == nil
	}

	encoded = strings.ToLower(encoded)
	sealed, err := Caseless.DecodeString(encoded)
	return sealed, ok && err == nil && Caseless.EncodeToString(sealed) == encoded
}

func (s *Sealer) tag(bound []byte) []byte {
	mac, _ := s.macs.Get().(hash.Hash)
	defer s.macs.Put(mac)

	mac.Reset()
	mac.Write(bound)
	return mac.Sum(make([]byte, 0, 160))[:tagSize]
}

// crypt encrypts or decrypts what follows the tag.
func (s *Sealer) crypt(sealed []byte) {
	var counter [aes.BlockSize]byte
	copy(counter[:], sealed[:tagSize])
	cipher.NewCTR(s.block, counter[:]).XORKeyStream(sealed[tagSize:], sealed[tagSize:])
}

func appendBinding(out []byte, version, callID, farTag string) []byte {
	return appendText(appendText(append(out, version...), callID), farTag)
}
