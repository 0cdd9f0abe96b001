package observability

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"pbxmate/agent/history"
	"pbxmate/ha/election"
	"pbxmate/sipedge"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

// catchFiles keeps what the page saves, as text by file name.
const catchFiles = `window.saved = {}, URL.createObjectURL = blob => (window.blob = blob, "#"),
	HTMLAnchorElement.prototype.click = function() { blob.text().then(text => saved[this.download] = text) }`

func (b *browser) pressButton(within, label string) {
	b.t.Helper()
	b.want(fmt.Sprintf(`(button => button && (button.click(), true))([...document.querySelectorAll(%q)].find(button => button.innerText === %q))`,
		within+" button", label))
}

func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.want(fmt.Sprintf(`(field => field && (field.value = %q, true))(document.querySelector(%q))`, text, selector))
}

// storeBusyMorning gives a stopped daemon the records of six hours.
func storeBusyMorning(t *testing.T, s *site) {
	var lines bytes.Buffer
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 900 {
		ago := time.Duration(350*(1-math.Sqrt(float64(i)/900)))*time.Minute + time.Minute
		started := time.Now().Add(-ago - time.Minute)
		r := history.Record{Version: 1, Outcome: history.Unanswered, CallRecord: proxy.CallRecord{
			CallID: fmt.Sprint("stored-", i), Direction: proxy.Outbound, From: "201", FromName: "Sales", To: fmt.Sprint(15551000 + i), Trunk: "acme",
			Started: started, Ringing: started.Add(time.Duration(300+random.IntN(1500)) * time.Millisecond), Ended: started.Add(time.Minute),
			Status: sip.StatusBusyHere, Cause: proxy.Rejected,
		}}
		if i%4 > 0 {
			r.Outcome, r.Status, r.Cause, r.Answered = history.Answered, sip.StatusOK, proxy.CallerHungUp, started.Add(9*time.Second)
		}
		rig.Must(t, json.NewEncoder(&lines).Encode(r))
	}
	rig.WriteFile(t, s.StateDir, "call-records.jsonl", lines.String())
}

func TestPageSearchesSavesAndActs(t *testing.T) {
	s := newSite(t, "Ann", clientTable("viewer", `"read"`, "")+clientTable("scraper", `"metrics"`, ""))
	s.Kill()
	storeBusyMorning(t, s)
	s.Restart(t)
	edge := fmt.Sprint("127.0.0.1:", s.port)
	phone.New(t, phone.Options{Host: "127.0.0.9", Server: edge, User: "442079460123", Mute: true}).Dial(t, "acct").WaitEnded(t)
	s.answeredCall(t, "15550100")
	s.acme.Dial(t, "201")
	s.pbx.Incoming(t).Answer(t)

	b := open(t, s.Client.PageURL())
	b.want(catchFiles)
	b.shows("#plots", "900", "75%", "1.0")
	b.shows("#pbxs", s.pbx.Addr(), "up", "ago")
	b.shows("#strangers", "127.0.0.9", `allow of the trunk "backup"`)
	b.shows("#recent", "15551899")
	b.do(chromedp.EmulateViewport(1100, 1000))
	b.shoot("status-page")

	b.fill("#records [name=number]", "15551007")
	b.click("#find")
	b.shows("#records", "1 found", "15551007")
	b.shoot("records")
	b.click("#export")
	b.want(`saved["call-records.csv"]?.trim().split("\n").length === 2 && saved["call-records.csv"].includes("stored-7")`)
	b.fill("#records [name=trunk]", "<b>Typo</b>")
	b.click("#find")
	b.shows("#records", `there is no trunk named "<b>Typo</b>"`)

	b.click("#live tbody tr")
	b.shows("#pcap", "Save pcap")
	b.click("#pcap")
	b.want(`saved["call.pcap"]?.includes("INVITE sip:201@")`)
	b.press(kb.Escape)

	b.do(chromedp.EmulateViewport(375, 740, chromedp.EmulateMobile))
	b.want(fitsScreen + ` && (scrollTo(0, 0), true)`)
	b.shoot("phone-top")
	b.want(`document.querySelector("#records").scrollIntoView(), true`)
	b.shoot("phone-records")
	b.pressButton("#trunks", "acme")
	b.pressButton("#trunk-actions", "Test call")
	b.fill("#confirm [name=number]", "1 (555) 01.77")
	b.shoot("phone-confirm")
	b.pressButton("#confirm", "Call")
	s.acme.Incoming(t).Answer(t)
	b.shows("#confirm-result", "The call completed", "BYE")
	b.want(`document.querySelector("#confirm-result").textContent.includes("INVITE sip:15550177@")`)
	b.shoot("phone-test-call")
	b.pressButton("#confirm", "Close")

	isDisabled := func() bool { return get[sipedge.TrunkDetail](t, s.Daemon, "/v1/trunks/acme").Disabled }
	b.pressButton("#trunk-actions", "Disable")
	b.pressButton("#confirm", "Cancel")
	b.pressButton("#trunk-actions", "Refresh")
	b.pressButton("#confirm", "Refresh")
	b.shows("#confirm-result", "refreshed")
	b.pressButton("#confirm", "Close")
	if isDisabled() {
		t.Fatal("the trunk was disabled without a confirmation")
	}
	b.pressButton("#trunk-actions", "Disable")
	b.pressButton("#confirm", "Disable")
	rig.Eventually(t, "the trunk is disabled", isDisabled)
	b.shows("#trunk-actions", "Enable")

	s.Reload(t, "<b>")
	b.want(`location.hash = "token=viewer-token"`)
	b.shows("#notices", "was refused")
	b.want(fitsScreen + ` && (scrollTo(0, 0), true)`)
	b.shoot("phone-notices")
	b.pressButton("#trunks", "backup")
	b.shows("#detail", "Registration")
	b.want(`!document.querySelector("#trunk-actions button, #detail .ladder") && ` + noMarkupRan)

	b.want(`location.hash = "token=scraper-token"`)
	b.shows("#refused", `lacks the scope "read"`)
}

func TestPageNamesSkippedRows(t *testing.T) {
	db := postgres.Start(t, postgres.Options{})
	db.Exec(t, rig.KamailioSchema(t, "postgres")+`INSERT INTO uacreg (l_uuid, r_username, r_domain) VALUES ('<b>broken</b>', 'acct', 'not a host')`)
	a := rig.StartDaemon(t, fmt.Sprintf("[edge]\nlisten = [\"udp:127.0.0.1:%d\"]\n[database]\nurl = %q\ntrunks = \"uacreg\"\n", rig.FreePort(t), db.URL()))

	b := open(t, a.Client.PageURL())
	b.shows("#skipped", "<b>broken</b>", "uacreg")
	b.want(noMarkupRan)
}

func TestPageSwitchesOver(t *testing.T) {
	p := pair.New(t)
	p.Start(t, pair.Table)
	b := open(t, reach(t, p.A)+"/#token=test-token")

	b.pressButton("#failover", "Switch over")
	b.shoot("switch-over")
	b.pressButton("#confirm", "Switch over")
	b.shows("#confirm-result", "This node is now")
	p.B.Await(t, election.Master)
}
