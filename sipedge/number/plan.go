package number

import (
	_ "embed"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// planTable is written from github.com/nyaruka/phonenumbers by plans_test.go, which also holds this package to that
// library's answers. The library itself is not linked, since it unpacks every plan whenever a program starts.
//
//go:generate go test -run TestPlansAreTheLibrarys -update
//go:embed plans.tsv
var planTable string

// plan is the numbering plan of one country, or of a worldwide service.
type plan struct {
	country     string
	callingCode string

	exitCodes      pattern // what may be dialled before a calling code
	exitCode       string  // the usual one; empty where that depends on the carrier
	nationalPrefix string
	nationalStart  pattern // what may be dialled before a national significant number
	nationalRule   string  // what that stands for, in the terms of regexp.Expand
	leadingDigits  pattern // tell the country from others with its calling code

	all    pattern
	ranges [len(rangeKinds)]pattern
}

// rangeKinds are in the order of the table's last columns, which is also that of precedence.
var rangeKinds = [...]Kind{Premium, TollFree, SharedCost, VoIP, Personal, Pager, Universal, Voicemail, Fixed, Mobile}

// pattern is compiled when it is first needed. An empty one matches nothing.
type pattern struct {
	lengths  uint32 // a bit for each length that a whole number may have
	compiled func() *regexp.Regexp
}

func prefixPattern(source string) pattern {
	if source == "" {
		return pattern{}
	}
	return pattern{compiled: sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(?:` + source + `)`) })}
}

// numberPattern reads "LENGTHS PATTERN", with the lengths in hex.
func numberPattern(column string) pattern {
	lengths, source, present := strings.Cut(column, " ")
	if !present {
		return pattern{}
	}

	p := prefixPattern(`(?:` + source + `)$`)
	bits, _ := strconv.ParseUint(lengths, 16, 32)
	p.lengths = uint32(bits)
	return p
}

func (p *pattern) allowsLength(digits string) bool { return p.lengths>>len(digits)&1 != 0 }

func (p *pattern) matches(digits string) bool {
	return p.allowsLength(digits) && p.compiled().MatchString(digits)
}

// prefix is the indexes of a match at the start, or nil.
func (p *pattern) prefix(digits string) []int {
	if p.compiled == nil {
		return nil
	}
	return p.compiled().FindStringSubmatchIndex(digits)
}

// plansByCode gives the plans of each calling code, the main country's first. Each is read when a number needs it.
var plansByCode = sync.OnceValue(func() map[string]func() []*plan {
	rows := map[string][]string{}
	for row := range planRows {
		code, _, _ := strings.Cut(row, "\t")
		rows[code] = append(rows[code], row)
	}

	index := map[string]func() []*plan{}
	for code, own := range rows {
		index[code] = sync.OnceValue(func() (plans []*plan) {
			for _, row := range own {
				plans = append(plans, parsePlan(row))
			}
			return plans
		})
	}
	return index
})

func planRows(yield func(string) bool) {
	for line := range strings.Lines(planTable) {
		if !strings.HasPrefix(line, "#") && !yield(strings.TrimSuffix(line, "\n")) {
			return
		}
	}
}

func parsePlan(row string) *plan {
	columns := strings.Split(row, "\t")
	p := &plan{
		callingCode:    columns[0],
		country:        columns[1],
		exitCodes:      prefixPattern(columns[2]),
		exitCode:       columns[3],
		nationalPrefix: columns[4],
		nationalStart:  prefixPattern(columns[5]),
		nationalRule:   columns[6],
		leadingDigits:  prefixPattern(columns[7]),
		all:            numberPattern(columns[8]),
	}
	for i := range p.ranges {
		p.ranges[i] = numberPattern(columns[9+i])
	}
	return p
}

// planOf is nil for a country that has none.
func planOf(country string) *plan {
	for row := range planRows {
		code, rest, _ := strings.Cut(row, "\t")
		if id, _, _ := strings.Cut(rest, "\t"); id == country {
			plans := plansByCode()[code]()
			return plans[slices.IndexFunc(plans, func(p *plan) bool { return p.country == country })]
		}
	}
	return nil
}

// kindOf classifies a national significant number.
func (p *plan) kindOf(significant string) Kind {
	if !p.all.matches(significant) {
		return Unknown
	}

	mobile := &p.ranges[len(p.ranges)-1]
	for i, kind := range rangeKinds {
		switch {
		case !p.ranges[i].matches(significant):
		case kind == Fixed && mobile.matches(significant):
			return FixedOrMobile
		default:
			return kind
		}
	}
	return Unknown
}

// claims reports whether a number is this country's, among those that share its calling code.
func (p *plan) claims(significant string) bool {
	if p.leadingDigits.compiled != nil {
		return p.leadingDigits.compiled().MatchString(significant)
	}
	return p.kindOf(significant) != Unknown
}

// significant removes the national prefix, unless the digits make a number only with it.
func (p *plan) significant(digits string) string {
	match := p.nationalStart.prefix(digits)
	if match == nil {
		return digits
	}

	rest := digits[match[1]:]
	if lastGroup := match[len(match)-2]; p.nationalRule != "" && lastGroup >= 0 {
		rest = string(p.nationalStart.compiled().ExpandString(nil, p.nationalRule, digits, match)) + rest
	}
	if !p.all.matches(rest) && (p.all.matches(digits) || !p.all.allowsLength(rest) && p.all.allowsLength(digits)) {
		return digits
	}
	return rest
}
