package number

import (
	"cmp"
	"strings"

	"pbxmate/internal/conf"
)

// Format is a way to write numbers. The empty one leaves them as they came.
type Format string

// The formats, with a number at home and one abroad as Britain has them.
const (
	E164           Format = "e164"            // +442079460000, +33142685300
	E164Digits     Format = "e164_digits"     // 442079460000, 33142685300
	International  Format = "international"   // 00442079460000, 0033142685300
	National       Format = "national"        // 02079460000, 0033142685300
	NationalDigits Format = "national_digits" // 2079460000, 0033142685300
)

// Validate lets the empty format pass.
func (f *Format) Validate(c conf.Checker) {
	if *f != "" {
		conf.OneOf(c, f, E164, E164Digits, International, National, NationalDigits)
	}
}

// Write is empty for a short code or a name.
func (n Number) Write(format Format) string {
	if !n.IsNumber() {
		return ""
	}

	var prefix string
	switch {
	case format == E164:
		prefix = "+" + n.callingCode()
	case format == E164Digits:
		prefix = n.callingCode()
	case format == National && n.hasHomeCode():
		prefix = n.home.nationalPrefix
	case format == NationalDigits && n.hasHomeCode():
	default:
		prefix = cmp.Or(n.home.exitCode, "+") + n.callingCode()
	}
	return prefix + n.significant + n.suffix
}

// Rewrite puts a number in a format, and leaves any other text alone.
func (h Home) Rewrite(text string, format Format) string {
	if format == "" {
		return text
	}
	return cmp.Or(h.Parse(text).Write(format), text)
}

// Dialling is how a route reads and edits the numbers that it takes.
type Dialling struct {
	Home    Home
	AsE164  bool // the route's prefix and strip are those of the number in that form
	Strip   int
	Prepend string
}

// Dial is the number to send to a trunk that asks for a format. Digits that only steer the call stay in front of it.
func (d Dialling) Dial(dialled string, format Format) string {
	_, rest := d.cut(dialled)
	edited := d.Prepend + rest
	if format == "" {
		return edited
	}

	n := d.Understand(dialled)
	switch {
	case !n.IsNumber():
		return edited
	case d.Home.Parse(edited).Write(E164) == n.Write(E164):
		return n.Write(format)
	default:
		return d.Prepend + n.Write(format)
	}
}

func (d Dialling) cut(dialled string) (stripped, rest string) {
	if d.AsE164 {
		dialled = d.Home.Rewrite(dialled, E164)
	}
	at := min(d.Strip, len(dialled))
	return dialled[:at], dialled[at:]
}

// Understand finds the number that a call is for. What the route strips may be an exit code or
// only ask for an outside line, and what it prepends may be part of the number or a carrier's own prefix.
func (d Dialling) Understand(dialled string) Number {
	if d.AsE164 || d.Strip == 0 && d.Prepend == "" || !d.Home.IsSet() {
		return d.Home.Parse(dialled)
	}

	stripped, rest := d.cut(dialled)
	edited := d.Home.Parse(d.Prepend + rest)
	if d.Prepend != "" && edited.isKnown() {
		return edited
	}

	for _, exit := range []string{"+", cmp.Or(d.Home.plan.exitCode, "+"), "011", "00"} {
		if _, after, found := strings.Cut(stripped, exit); found {
			return d.Home.Parse("+" + after + rest)
		}
	}

	bare := d.Home.Parse(rest)
	if !bare.isKnown() && edited.IsNumber() && strings.HasPrefix(d.Prepend, "+") {
		return edited
	}
	if !bare.IsNumber() && d.Prepend == d.Home.plan.exitCode {
		return edited
	}
	return bare
}
