package limit

import "time"

// Rates is how much of its rate limits a scope is using. Without a limit, its Rate is zero.
type Rates struct {
	Second Rate `json:"second,omitzero"`
	Minute Rate `json:"minute,omitzero"`
}

// Rate is the new calls of the last second or minute, and their limit.
type Rate struct {
	Calls int `json:"calls"`
	Max   int `json:"max"`
}

// Rates counts this node's calls.
func (l *Limiter) Rates(scope Scope) Rates {
	rates := Rates{Second: Rate{Max: scope.MaxCPS}, Minute: Rate{Max: scope.MaxCPM}}
	if rates == (Rates{}) {
		return rates
	}

	l.mu.Lock()
	defer l.mu.Unlock()

	if c := l.counters[key{scope.Kind, scope.Name}]; c != nil {
		c.expire(time.Since(l.epoch))
		rates.Second.Calls = len(c.second)
		rates.Minute.Calls = len(c.minute)
	}
	return rates
}
