package sip

import (
	"net/url"
	"strings"
)

// UserText is the whole user part as text: without escapes or a password.
func (u URI) UserText() string { return unescape(u.withoutPassword()) }

// Number is UserText without the parameters of a telephone number, which are no part of it (RFC 3261 section 19.1.6).
func (u URI) Number() string {
	number, _ := u.cutNumber()
	return unescape(number)
}

// NumberParams are the parameters of a telephone number, such as ";npdi;rn=+15550999" (RFC 4694).
func (u URI) NumberParams() Params {
	if u.Scheme == "tel" {
		return u.Params
	}
	_, params := u.cutNumber()
	return params
}

// WithNumber replaces the number, and keeps its parameters unless the new one brings its own.
func (u URI) WithNumber(number string) URI {
	_, params := u.cutNumber()
	u.User = EscapeUser(number)
	if number != "" && !strings.Contains(number, ";") {
		u.User += string(params)
	}
	return u
}

// cutNumber also knows a number by its digits, since many carriers leave out user=phone.
func (u URI) cutNumber() (string, Params) {
	user := u.withoutPassword()
	number, _, hasParams := strings.Cut(user, ";")
	if !hasParams {
		return user, ""
	}

	isDigits := number != "" && strings.Trim(unescape(number), "+0123456789*#-.()") == ""
	if isDigits || strings.EqualFold(u.Params.Value("user"), "phone") {
		return number, Params(user[len(number):])
	}
	return user, ""
}

func (u URI) withoutPassword() string {
	if !u.IsSIP() {
		return u.User
	}
	user, _, _ := strings.Cut(u.User, ":")
	return user
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}
