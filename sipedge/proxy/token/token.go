// Package token packs what a dialog needs into a token for the edge's Record-Route,
// so that any process with the same secret can carry the call on.
package token

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"errors"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip/transport"
)

// version is the first character of a token. Tokens live in peers for as long
// as their calls, so every released version must keep opening.
const version = "1"

const nonceSize = 12

// ErrForged is a token that was not sealed for this call with this secret.
var ErrForged = errors.New("the Route was not issued for this call")

// Side is one end of a dialog.
type Side uint8

// The sides. The caller sent the request that began the dialog.
const (
	Caller Side = iota
	Callee
)

// Other is the opposite side.
func (s Side) Other() Side { return 1 - s }

// Identities are From and To, without tags, as one side knows them.
type Identities struct {
	Caller, Callee string
}

// Dialog is what both sides' tokens say alike.
type Dialog struct {
	Call     uint64 // names the call on every node
	Started  int64  // Unix milliseconds
	Outbound bool   // the PBX is the caller
	IsCall   bool   // begun by INVITE, not by SUBSCRIBE or REFER
	Foreign  bool   // the carrier named a hop outside the trunk's addresses, which gets no credentials
	Trunk    string
	PBX      string
	Gateway  uint32            // a hash of its address
	Hops     [2]transport.Flow // by Side
	BaseCSeq uint32            // no CSeq toward the carrier began above it
	Codecs   string            // the policy of the rules, for later offers
}

// Token is what one side holds.
type Token struct {
	Dialog
	Holder Side
	// Far is the other side's view. The holder's own is in every message that it sends.
	Far Identities
	// The CSeq of the INVITE that the token came with, as it reached the edge and as it left.
	InviteIn, InviteOut uint32
}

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
	return &Sealer{aead, key[32:]}, err
}

// encoding is base64url with a dot for C: SIPp takes the first "CSeq" anywhere in a message for that header, and would lose the call.
var encoding = base64.NewEncoding("AB.DEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_").WithPadding(base64.NoPadding).Strict()

// Seal binds a token to its Call-ID and to the tag of the side that does not hold it.
func (s *Sealer) Seal(token *Token, callID, farTag string) string {
	buffer := appendBinding(append(make([]byte, 0, 512), s.nonceKey...), callID, farTag)
	plain := len(buffer)
	buffer = token.appendTo(buffer)
	sealed := len(buffer)
	sum := sha256.Sum256(buffer)
	buffer = append(buffer, sum[:nonceSize]...)
	buffer = s.aead.Seal(buffer, buffer[sealed:], buffer[plain:sealed], buffer[len(s.nonceKey):plain])
	return string(encoding.AppendEncode(append(make([]byte, 0, 384), version...), buffer[sealed:]))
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
	plain, err := s.aead.Open(sealed[nonceSize:nonceSize], sealed[:nonceSize], sealed[nonceSize:], appendBinding(nil, callID, farTag))
	if err != nil {
		return Token{}, ErrForged
	}
	return decode(string(plain))
}

func appendBinding(out []byte, callID, farTag string) []byte {
	return appendText(appendText(append(out, version...), callID), farTag)
}
