package history

import (
	"time"

	"pbxmate/internal/tenant"
)

const (
	periodLength = 10 * time.Minute
	periodCount  = 36
	maxTenants   = 4096 // in one period; further ones count only toward the whole
)

// Period sums up the calls that ended in ten minutes.
type Period struct {
	Start        time.Time `json:"start"`
	Calls        int       `json:"calls"`
	Answered     int       `json:"answered"`
	SetUps       int       `json:"set_ups"`        // outbound calls that rang or were answered
	SetUpSeconds float64   `json:"set_up_seconds"` // the sum of their delays
}

func (p *Period) add(other Period) {
	p.Calls += other.Calls
	p.Answered += other.Answered
	p.SetUps += other.SetUps
	p.SetUpSeconds += other.SetUpSeconds
}

// trend is the latest periods. Each slot is used again when its turn comes round.
type trend [periodCount]trendSlot

type trendSlot struct {
	all      Period
	byTenant map[string]Period
}

func (t *trend) slotOf(start time.Time) *trendSlot {
	return &t[uint64(start.Unix())/uint64(periodLength/time.Second)%periodCount]
}

func (t *trend) add(r *Record) {
	start := r.Ended.Truncate(periodLength)
	slot := t.slotOf(start)
	switch {
	case start.Before(slot.all.Start):
		return
	case start.After(slot.all.Start):
		*slot = trendSlot{all: Period{Start: start}, byTenant: map[string]Period{}}
	}

	call := Period{Calls: 1}
	if r.Outcome == Answered {
		call.Answered = 1
	}
	if delay, known := r.SetUpDelay(); known {
		call.SetUps, call.SetUpSeconds = 1, delay.Seconds()
	}
	slot.all.add(call)

	if sum, known := slot.byTenant[r.Tenant]; r.Tenant != "" && (known || len(slot.byTenant) < maxTenants) {
		sum.add(call)
		slot.byTenant[r.Tenant] = sum
	}
}

// periods lists them all up to now, oldest first.
func (t *trend) periods(now time.Time, domains tenant.Domains) []Period {
	periods := make([]Period, periodCount)
	for i := range periods {
		period := &periods[i]
		period.Start = now.Truncate(periodLength).Add(time.Duration(i+1-periodCount) * periodLength)

		switch slot := t.slotOf(period.Start); {
		case !slot.all.Start.Equal(period.Start):
		case !domains.Limited():
			period.add(slot.all)
		default:
			for name, sum := range slot.byTenant {
				if domains.Cover(name) {
					period.add(sum)
				}
			}
		}
	}
	return periods
}
