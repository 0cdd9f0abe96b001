// Package phonenumber reads a phone number as a person types it.
package phonenumber

import (
	"regexp"
	"strings"
	"unicode"
)

var (
	phoneNumber = regexp.MustCompile(`^\+?[\d*#]+$`)
	// The national prefix that people write after a country code, which is not dialled with it.
	nationalPrefix = regexp.MustCompile(`^(\+\d{1,3})\s*\(0\)`)
)

// Dialled drops the visual separators of a phone number (RFC 3966 section 5.1.1). A user's name stays as it is.
func Dialled(typed string) string {
	number := nationalPrefix.ReplaceAllString(strings.TrimPrefix(strings.TrimSpace(typed), "tel:"), "$1")
	number = strings.Map(func(r rune) rune {
		// Address books add no-break spaces and marks of the writing direction.
		if strings.ContainsRune("()./", r) || unicode.In(r, unicode.White_Space, unicode.Pd, unicode.Cf) {
			return -1
		}
		return r
	}, number)

	if phoneNumber.MatchString(number) {
		return number
	}
	return typed
}
