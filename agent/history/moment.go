package history

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// momentLayouts are tried in turn. Those without a zone are in local time.
var momentLayouts = []string{
	time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04",
	time.DateTime, "2006-01-02 15:04", time.DateOnly,
}

// ParseMoment reads a date, a date with a time, or how long before now, such as "90m" or "7d". Nothing is the zero time.
func ParseMoment(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return time.Time{}, nil
	}

	for _, layout := range momentLayouts {
		if moment, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return moment, nil
		}
	}
	if ago, err := time.ParseDuration(text); err == nil {
		return now.Add(-ago.Abs()), nil
	}
	count, inDays := strings.CutSuffix(text, "d")
	if days, err := strconv.ParseUint(count, 10, 16); inDays && err == nil {
		return now.AddDate(0, 0, -int(days)), nil
	}

	return time.Time{}, fmt.Errorf(
		`%q is not a time; write it like "2026-03-02", "2026-03-02 09:30" or "2026-03-02T09:30:00Z", or as "2h" or "7d" ago`, text)
}
