package parking

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/esl"
	"pbxmate/internal/conf"
)

const maxSlots = 1000

// Settings is the [parking] table.
type Settings struct {
	Domains   esl.Domains   `toml:"domains"`
	Slots     []string      `toml:"slots"` // Validate writes the ranges out
	FirstFree string        `toml:"first_free"`
	Music     string        `toml:"music"`
	Timeout   conf.Duration `toml:"timeout"`
	RingTime  conf.Duration `toml:"ring_time"`
	Fallback  string        `toml:"fallback"`
}

var (
	numberPattern   = regexp.MustCompile(`^(\**)(\d{1,9})$`)
	fallbackPattern = regexp.MustCompile(`^[\w.+*-]*$`)
)

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	s.Domains.Validate(c.Key("domains"))
	s.Slots = expandAll(c.Key("slots"), s.Slots)

	if s.FirstFree != "" && (!numberPattern.MatchString(s.FirstFree) || slices.Contains(s.Slots, s.FirstFree)) {
		c.Key("first_free").Errorf(`%q is a slot or no number; choose a number of its own, like "*770"`, s.FirstFree)
	}
	if !fallbackPattern.MatchString(s.Fallback) {
		c.Key("fallback").Errorf(`%q is not a number in the dialplan; write it like "200"`, s.Fallback)
	}
	if strings.ContainsAny(s.Music, "\r\n") {
		c.Key("music").Errorf("it has a line break; write one path or stream")
	}

	conf.Range(c.Key("timeout"), &s.Timeout,
		conf.Duration(3*time.Minute), conf.Duration(time.Second), conf.Duration(24*time.Hour))
	conf.Range(c.Key("ring_time"), &s.RingTime,
		conf.Duration(20*time.Second), conf.Duration(time.Second), conf.Duration(10*time.Minute))
}

// expandAll lists the slots of all entries, and reports the bad ones.
func expandAll(c conf.Checker, entries []string) (slots []string) {
	if len(entries) == 0 {
		c.Errorf(`there are none; write them like ["*771", "*780-*789"]`)
	}

	isListed := func(number string) bool { return slices.Contains(slots, number) }
	for i, entry := range entries {
		numbers, err := expand(entry)
		if err != nil {
			c.Index(i).Errorf("%v", err)
		}
		if at := slices.IndexFunc(numbers, isListed); at >= 0 {
			c.Index(i).Errorf("%s is listed twice; keep one", numbers[at])
		}
		slots = append(slots, numbers...)
	}

	if len(slots) > maxSlots {
		c.Errorf("%d are too many; list at most %d", len(slots), maxSlots)
	}
	return slots
}

// expand lists the slots of "*771" or "*780-*789".
func expand(entry string) ([]string, error) {
	from, to, isRange := strings.Cut(entry, "-")
	if !isRange {
		to = from
	}
	first := numberPattern.FindStringSubmatch(strings.TrimSpace(from))
	last := numberPattern.FindStringSubmatch(strings.TrimSpace(to))
	if first == nil || last == nil {
		return nil, fmt.Errorf(`%q is not a slot or a range; write it like "*771" or "*780-*789"`, entry)
	}

	stars, width := first[1], len(first[2])
	low, _ := strconv.Atoi(first[2])
	high, _ := strconv.Atoi(last[2])
	sameForm := last[1] == stars && len(last[2]) == width
	if !sameForm || low > high || high-low >= maxSlots {
		return nil, fmt.Errorf(`%q is not a range of up to %d slots; `+
			`write both ends in full and the lower first, like "*780-*789"`, entry, maxSlots)
	}

	var slots []string
	for n := low; n <= high; n++ {
		slots = append(slots, fmt.Sprintf("%s%0*d", stars, width, n))
	}
	return slots, nil
}
