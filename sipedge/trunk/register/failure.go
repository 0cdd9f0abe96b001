package register

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"pbxmate/sipedge/sip"
)

// failure is why an update failed.
type failure struct {
	reason     string
	status     int // of the response, if there was one
	retryAfter time.Duration
	failsOver  bool // another server may do better
	refused    bool // the account itself was turned away
}

func transportFailure(server sip.Endpoint, err error, timeout time.Duration) *failure {
	if errors.Is(err, context.DeadlineExceeded) {
		return &failure{reason: fmt.Sprintf("no answer from %s in %s", server, timeout), failsOver: true}
	}
	return &failure{reason: fmt.Sprintf("%s: %v", server, err), failsOver: true}
}

func (u *update) responseFailure(server sip.Endpoint, response *sip.Message) *failure {
	const maxSummary = 100
	summary := response.Summary()
	summary = strings.ToValidUTF8(summary[:min(len(summary), maxSummary)], "")

	// Only the trunk's own servers may have its credentials, so a redirect (RFC 3261 section 10.3) leads to the next.
	redirects := sip.ClassOf(response.Status) == sip.Redirection

	return &failure{
		reason:     fmt.Sprintf("%s answered %s", server, summary),
		status:     response.Status,
		retryAfter: time.Duration(max(0, leadingNumber(response.Header("Retry-After")))) * time.Second,
		failsOver:  u.trunk.FailsOver(response.Status) || redirects,
		refused:    refusesAccount(response.Status),
	}
}

func refusesAccount(status int) bool {
	switch status {
	case sip.StatusUnauthorized, sip.StatusForbidden, sip.StatusNotFound, sip.StatusProxyAuthenticationRequired:
		return true
	default:
		return false
	}
}
