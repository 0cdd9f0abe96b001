package history

import (
	"context"
	"time"

	"pbxmate/internal/tenant"
)

// Overview is the latest records that match, and the sums of the last hours, from before the daemon's start too.
// Only its first use reads the files, so that they slow no restart.
func (h *History) Overview(domains tenant.Domains, matches func(*Record) bool) (Records, []Period) {
	h.recalled.Do(h.recall)
	recent := h.Recent(2*remembered, func(r *Record) bool { return domains.Cover(r.Tenant) && matches(r) })

	h.mu.Lock()
	defer h.mu.Unlock()
	return recent, h.trend.periods(time.Now(), domains)
}

// recall reads back what earlier processes have stored.
func (h *History) recall() {
	trendStart := time.Now().Add(-periodCount * periodLength)
	count := 0

	for record, err := range h.file.stored(context.Background(), time.Time{}, Filter{}.mayMatch) {
		if err != nil {
			h.file.log.Warn("the page lacks the calls from before the start", "error", err)
			return
		}
		if !record.Ended.Before(h.opened) {
			continue
		}
		if count >= remembered && record.Ended.Before(trendStart) {
			return
		}

		count++
		h.addEarlier(record)
	}
}

func (h *History) addEarlier(r *Record) {
	h.mu.Lock()
	defer h.mu.Unlock()

	h.trend.add(r)
	if len(h.earlier) < remembered {
		h.earlier = append(h.earlier, r)
	}
}
