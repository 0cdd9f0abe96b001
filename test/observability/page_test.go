package observability

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const (
	noMarkupRan = `!window.broken && !document.querySelector("main img, main script, main b, dialog img, dialog script, dialog b")`
	fitsScreen  = `document.documentElement.scrollWidth <= innerWidth`
)

func TestPage(t *testing.T) {
	s := newSite(t, markup, "")
	b := open(t, "http://"+s.API.Listen)

	b.shows("#sign-in", "API token")
	b.press("wrong" + kb.Enter)
	b.shows("#refused", "refused")
	b.press("test-token" + kb.Enter)
	b.shows("#trunks tbody tr", "backup", "failed", "403 Wrong <b>Password</b>")

	call := s.answeredCall(t, "15550100")
	b.shows("#live", markup, "15550100", "answered")
	b.shows("#trunks", "1 of 10 calls", "1 of 100 a minute")
	s.refusedCall(t, "442079460000")
	b.shows("#recent", markup, "442079460000", "failed")
	b.shoot("overview")

	b.click("#live tbody tr")
	b.shows("dialog", markup, "INVITE", "200 ")
	call.Hangup(t)
	b.shows("dialog", "BYE", "caller hung up")
	b.press(kb.Escape)

	// By keyboard, to the ladder of the challenged call, with the carrier's CSeq one ahead.
	b.search("4420")
	b.want(`document.querySelectorAll("#recent tbody tr").length === 1`)
	for range 3 {
		b.press(kb.Tab)
	}
	s.refusedCall(t, "442079460001") // a new row above it must not take the focus
	b.shows("#recent", "442079460001")
	b.press(kb.Enter)
	b.shows("#detail-title", "442079460000")
	b.want(`(labels => ["INVITE, CSeq 1 INVITE, from udp:", "INVITE, CSeq 2 INVITE, from pbxmate"].every(want => labels.some(label => label.startsWith(want))))` +
		`([...document.querySelectorAll("summary")].map(rung => rung.ariaLabel))`)
	b.shoot("ladder")
	b.press(kb.Tab + kb.Enter)
	b.shows("details[open] pre", "INVITE sip:442079460000@", markup)
	b.want(noMarkupRan)
	b.press(kb.Escape)
	b.want(`document.activeElement.closest("tr").innerText.includes("442079460000")`)

	b.do(chromedp.EmulateViewport(375, 740, chromedp.EmulateMobile), chromedp.Reload())
	b.shows("#recent", "15550100")
	b.want(fitsScreen + " && innerWidth === 375")
	b.shoot("phone")
	b.click("#trunks .open")
	b.shows("dialog .ladder", "REGISTER", "401 Unauthorized", "403 Wrong <b>Password</b>")
	b.want(`!/response=|trunk-secret/.test(document.body.textContent) && document.body.textContent.includes("Digest [hidden]")`)
	b.shoot("phone-registration")
	b.press(kb.Escape)
	b.click("#recent .open")
	b.shows("dialog .ladder", "INVITE")
	b.want(`(ladder => ladder.scrollWidth <= ladder.clientWidth)(document.querySelector(".ladder"))`)
	b.shoot("phone-ladder")
	b.press(kb.Escape)

	s.Kill()
	b.shows("#link", "no answer since")
	s.Restart(t)
	b.shows("#link", "live")
}

func TestPageWithTenThousandTrunks(t *testing.T) {
	s := newSite(t, "Ann", manyTrunks(10_000))
	b := open(t, s.Client.PageURL())
	b.shows("#trunks", "1–25 of 10,002", "backup")
	b.want(`location.hash === "" && document.querySelectorAll("*").length < 1000`)
	b.click("#trunks .bar button:last-child")
	b.shows("#trunks", "26–50 of 10,002", "t00030")
	b.shoot("many")
	b.search("T09999")
	b.shows("#trunks tbody tr", "t09999.example")
}
