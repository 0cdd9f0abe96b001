// Package number understands telephone numbers as E.164, however they were dialled in one country.
package number

import (
	"fmt"
	"strings"
)

// Kind is the sort of line or service that a number belongs to.
type Kind string

// The kinds. What is no telephone number has the empty one.
const (
	Fixed         Kind = "fixed"
	Mobile        Kind = "mobile"
	FixedOrMobile Kind = "fixed_or_mobile" // the plan does not tell them apart
	Premium       Kind = "premium"
	TollFree      Kind = "toll_free"
	SharedCost    Kind = "shared_cost"
	VoIP          Kind = "voip"
	Personal      Kind = "personal"
	Pager         Kind = "pager"
	Universal     Kind = "universal"
	Voicemail     Kind = "voicemail"
	Unknown       Kind = "unknown" // in no range that the plan knows
)

const (
	worldwide      = "001" // the country of satellite phones and the like
	unknownCountry = "ZZ"

	shortestNumber = 7 // anything shorter that is dialled within a country is taken for a short code
	shortestAbroad = 5 // after an exit code
	separators     = "-.() "
)

// Home is the country in which numbers are dialled. The zero one understands none.
type Home struct{ plan *plan }

// UnmarshalText takes a code of ISO 3166-1, in either case.
func (h *Home) UnmarshalText(text []byte) error {
	country := strings.ToUpper(strings.TrimSpace(string(text)))
	h.plan = nil
	if country == "" {
		return nil
	}

	if country != worldwide {
		h.plan = planOf(country)
	}
	switch {
	case h.plan != nil:
		return nil
	case country == "UK":
		return fmt.Errorf(`%q is not a country's code; write "GB"`, text)
	default:
		return fmt.Errorf(`%q is not a country's code; write its two letters of ISO 3166, such as "US", "GB" or "DE"`, text)
	}
}

// IsSet reports whether there is a country.
func (h Home) IsSet() bool { return h.plan != nil }

func (h Home) String() string {
	if h.plan == nil {
		return ""
	}
	return h.plan.country
}

// Number is a telephone number. The zero one stands for a short code or a name.
type Number struct {
	home        *plan
	plans       []*plan // of its calling code; none if that is not assigned
	significant string  // what follows the calling code
	suffix      string  // what was dialled after the digits, such as "#"
}

// Parse understands a number. Digits after an exit code always are one, so that no odd spelling hides a call abroad.
func (h Home) Parse(text string) Number {
	if h.plan == nil {
		return Number{}
	}

	digits, plus, suffix := cutDigits(text)
	n := h.parseDigits(digits, plus)
	if suffix != "" && suffix[0] != '#' && !n.IsAbroad() {
		return Number{} // a name that starts with digits
	}
	n.suffix = suffix
	return n
}

// cutDigits drops the visual separators of RFC 3966 section 5.1.1.
func cutDigits(text string) (digits string, plus bool, suffix string) {
	text, plus = strings.CutPrefix(strings.TrimLeft(text, separators), "+")
	isSeparator := func(r rune) bool { return strings.ContainsRune(separators, r) }
	end := strings.IndexFunc(text, func(r rune) bool { return (r < '0' || r > '9') && !isSeparator(r) })
	if end < 0 {
		end = len(text)
	}

	digits = text[:end]
	if strings.ContainsAny(digits, separators) {
		digits = strings.Join(strings.FieldsFunc(digits, isSeparator), "")
	}
	return digits, plus, text[end:]
}

func (h Home) parseDigits(digits string, plus bool) Number {
	rest, exits := h.cutExitCode(digits)
	switch {
	case plus && strings.HasPrefix(digits, "0") && !exits:
		rest, _ = cutForeignExitCode(digits)
		return h.international(rest)
	case plus && !strings.HasPrefix(digits, "0"):
		return h.international(digits)
	case exits:
		return h.international(rest)
	default:
		return h.withoutExitCode(digits)
	}
}

// cutExitCode knows that no calling code starts with 0.
func (h Home) cutExitCode(digits string) (rest string, found bool) {
	match := h.plan.exitCodes.prefix(digits)
	if match == nil || strings.HasPrefix(digits[match[1]:], "0") {
		return digits, false
	}
	return digits[match[1]:], true
}

// cutForeignExitCode is for the two that carriers and phones take in most countries.
func cutForeignExitCode(digits string) (rest string, found bool) {
	if rest, found = strings.CutPrefix(digits, "011"); found {
		return rest, true
	}
	return strings.CutPrefix(digits, "00")
}

func (h Home) international(digits string) Number {
	if len(digits) < shortestAbroad {
		return Number{}
	}

	for length := 1; length <= 3; length++ {
		if plansOfCode, assigned := plansByCode()[digits[:length]]; assigned {
			plans := plansOfCode()
			return Number{home: h.plan, plans: plans, significant: plans[0].significant(digits[length:])}
		}
	}
	return Number{home: h.plan, significant: digits}
}

// withoutExitCode takes the first reading that is in a known range, and else one whose length fits.
func (h Home) withoutExitCode(digits string) Number {
	national := Number{home: h.plan, plans: plansByCode()[h.plan.callingCode](), significant: h.plan.significant(digits)}
	if len(digits) < shortestNumber {
		isLine := h.plan.nationalStart.compiled == nil && len(digits) > 4 && national.isLine()
		if isLine { // a small country's numbers are that short
			return national
		}
		return Number{}
	}
	if national.isKnown() {
		return national
	}

	rest, exits := cutForeignExitCode(digits)
	international := h.international(rest)
	switch {
	case international.isKnown():
		return international
	case h.plan.all.allowsLength(national.significant) && !strings.HasPrefix(digits, "00"):
		return national
	case exits, len(digits) > 10 && len(international.plans) > 0:
		return international
	default:
		return Number{}
	}
}

// IsNumber is false for a short code or a name.
func (n Number) IsNumber() bool { return n.home != nil }

func (n Number) isKnown() bool { return n.IsNumber() && n.Kind() != Unknown }

func (n Number) isLine() bool {
	kind := n.Kind()
	return kind == Fixed || kind == Mobile || kind == FixedOrMobile
}

// owner is the plan that the number is in, or else the main one of its calling code.
func (n Number) owner() *plan {
	if len(n.plans) > 1 {
		for _, p := range n.plans {
			if p.claims(n.significant) {
				return p
			}
		}
	}
	return n.plans[0]
}

// Country is a code of ISO 3166-1, "001" for a worldwide service, or "ZZ" for a calling code that is not assigned.
func (n Number) Country() string {
	switch {
	case !n.IsNumber():
		return ""
	case len(n.plans) == 0:
		return unknownCountry
	default:
		return n.owner().country
	}
}

// Kind is empty for a short code or a name.
func (n Number) Kind() Kind {
	switch {
	case !n.IsNumber():
		return ""
	case len(n.plans) == 0:
		return Unknown
	default:
		return n.owner().kindOf(n.significant)
	}
}

// IsAbroad tells apart countries that share a calling code, but for the ranges that they share too, such as +1 800.
func (n Number) IsAbroad() bool {
	if !n.IsNumber() {
		return false
	}
	if !n.hasHomeCode() {
		return true
	}
	return len(n.plans) > 1 && n.home.kindOf(n.significant) == Unknown && n.owner() != n.home
}

func (n Number) hasHomeCode() bool { return n.callingCode() == n.home.callingCode }

func (n Number) callingCode() string {
	if len(n.plans) == 0 {
		return ""
	}
	return n.plans[0].callingCode
}
