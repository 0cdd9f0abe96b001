package token

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"

	"pbxmate/internal/conf"
)

const nonceSize = 12

// version1Sealer uses AES-256-GCM. The nonce is a keyed hash of the content.
type version1Sealer struct {
	aead     cipher.AEAD
	nonceKey []byte
}

func newVersion1Sealer(secret conf.Secret) (version1Sealer, error) {
	key, err := hkdf.Key(sha256.New, []byte(secret.Reveal()), nil, "pbxmate record-route", 64)
	if err != nil {
		return version1Sealer{}, err
	}

	block, err := aes.NewCipher(key[:32])
	if err != nil {
		return version1Sealer{}, err
	}
	aead, err := cipher.NewGCM(block)
	return version1Sealer{aead: aead, nonceKey: key[32:]}, err
}

func (s *version1Sealer) seal(token *Token, callID, farTag string) string {
	// One buffer holds the nonce's key, the binding, the plain text, the nonce and the cipher text, in that order.
	buffer := append(make([]byte, 0, 512), s.nonceKey...)
	bindingAt := len(buffer)
	buffer = appendBinding(buffer, version1, callID, farTag)
	plainAt := len(buffer)
	buffer = token.appendTo(buffer)
	nonceAt := len(buffer)

	sum := sha256.Sum256(buffer)
	buffer = append(buffer, sum[:nonceSize]...)
	buffer = s.aead.Seal(buffer, buffer[nonceAt:], buffer[plainAt:nonceAt], buffer[bindingAt:plainAt])

	text := append(make([]byte, 0, 384), version1...)
	return string(denseEncoding.AppendEncode(text, buffer[nonceAt:]))
}

func (s *version1Sealer) open(encoded, callID, farTag string) (Token, error) {
	sealed, err := denseEncoding.DecodeString(encoded)
	if err != nil || len(sealed) < nonceSize {
		return Token{}, ErrForged
	}

	nonce, cipherText := sealed[:nonceSize], sealed[nonceSize:]
	plain, err := s.aead.Open(cipherText[:0], nonce, cipherText, appendBinding(nil, version1, callID, farTag))
	if err != nil {
		return Token{}, ErrForged
	}
	return decode(string(plain))
}
