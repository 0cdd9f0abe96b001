package observability

import (
	"testing"

	"github.com/chromedp/chromedp/kb"

	"pbxmate/test/rig"
)

func TestPageEndsCallsAndClearsBudgets(t *testing.T) {
	s := newSite(t, "Desk", "[[budget]]\nname = \"all\"\nper = \"<b>$user\"\nmax_attempts = 1\naction = \"lock\"\n")
	call := s.answeredCall(t, "15550100")
	b := open(t, "http://"+s.API.Listen+"/#token=test-token")
	b.shows("#budgets", "<b>", "used up", "1 of 1 attempts")

	b.click("#live tbody tr")
	b.pressButton("#call-actions", "Hang up")
	b.pressButton("#confirm", "Hang up")
	b.shows("#confirm-result", "Calls ended: 1")
	call.WaitEnded(t)
	b.pressButton("#confirm", "Close")
	b.press(kb.Escape)

	s.refusedCall(t, "15550100")
	b.shows("#budgets", "locked")
	rig.WantText(t, scrape(t, s.Daemon), `pbxmate_budget_locked{budget="all"} 1`, `pbxmate_budget_refusals_total{budget="all"} 1`)
	b.shoot("budgets")

	b.pressButton("#budgets", "Clear")
	b.pressButton("#confirm", "Clear")
	b.shows("#confirm-result", "cleared")
	s.answeredCall(t, "15550100")
}
