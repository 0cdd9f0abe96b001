package token

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"errors"

	"pbxmate/internal/conf"
)

// version is the first character of a token. Tokens live in peers for as long
// as their calls, so every released version must keep opening.
const version = "1"

const nonceSize = 12

// ErrForged is a token that was not sealed for this call with this secret.
var ErrForged = errors.New("the Route was not issued for this call")

// Sealer encrypts and authenticates tokens with AES-256-GCM. The nonce is a keyed hash
// of the content, so that a repeated response carries the same Record-Route.
type Sealer struct {
	aead     cipher.AEAD
	nonceKey []byte
}

// New derives the key from the secret.
func New(secret conf.Secret) (*Sealer, error) {
	key, err := hkdf.Key(sha256.New, []byte(secret.Reveal()), nil, "pbxmate record-route", 64)
	if err != nil {
		return nil, err
	}

	block, err := aes.NewCipher(key[:32])
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	return &Sealer{aead: aead, nonceKey: key[32:]}, err
}

// alphabet is base64url's with a dot for C: SIPp takes the first "CSeq"
// anywhere in a message for that header, and would lose the call.
const alphabet = "AB.DEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"

var encoding = base64.NewEncoding(alphabet).WithPadding(base64.NoPadding).Strict()

// Seal binds a token to its Call-ID and to the tag of the side that does not hold it.
func (s *Sealer) Seal(token *Token, callID, farTag string) string {
	// One buffer holds the nonce's key, the binding, the plain text, the nonce and the cipher text, in that order.
	buffer := append(make([]byte, 0, 512), s.nonceKey...)
	bindingAt := len(buffer)
	buffer = appendBinding(buffer, callID, farTag)
	plainAt := len(buffer)
	buffer = token.appendTo(buffer)
	nonceAt := len(buffer)

	sum := sha256.Sum256(buffer)
	buffer = append(buffer, sum[:nonceSize]...)
	buffer = s.aead.Seal(buffer, buffer[nonceAt:], buffer[plainAt:nonceAt], buffer[bindingAt:plainAt])

	text := append(make([]byte, 0, 384), version...)
	return string(encoding.AppendEncode(text, buffer[nonceAt:]))
}

// Open undoes Seal.
func (s *Sealer) Open(text, callID, farTag string) (Token, error) {
	if text == "" || text[:1] != version {
		return Token{}, ErrForged
	}
	sealed, err := encoding.DecodeString(text[1:])
	if err != nil || len(sealed) < nonceSize {
		return Token{}, ErrForged
	}

	nonce, cipherText := sealed[:nonceSize], sealed[nonceSize:]
	plain, err := s.aead.Open(cipherText[:0], nonce, cipherText, appendBinding(nil, callID, farTag))
	if err != nil {
		return Token{}, ErrForged
	}
	return decode(string(plain))
}

func appendBinding(out []byte, callID, farTag string) []byte {
	return appendText(appendText(append(out, version...), callID), farTag)
}
