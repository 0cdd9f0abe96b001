package proxy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/sip"
)

func budgetOf(keys string) string {
	return "[[budget]]\nname = \"b\"\n" + strings.ReplaceAll(keys, "; ", "\n") + "\n"
}

func (w *world) wantAccounts(want string) {
	w.t.Helper()
	w.wantCalls(w.proxy.Active())
	list, _ := w.parts.Budgets.List(budget.Selection{})
	got := ""
	for _, a := range list {
		got += fmt.Sprint(a.Key, " ", a.State, " ", a.Calls, " ", a.Attempts, ";")
	}
	w.equal(got, want)
}

func TestALockEndsRingingAndAnsweredCalls(t *testing.T) {
	simulate(t, twoGateways+budgetOf(`per = "$user"; max_calls = 2; action = "lock"`), func(w *world) {
		pbx, carrier := w.callOut()
		w.callIn()
		w.pbx.send(w.pbx.request(sip.INVITE))
		w.carrier.reply(w.carrier.expect("1 INVITE"), 503)
		w.carrier.expect("1 ACK")
		ringing := w.backup.expect("1 INVITE")
		w.backup.reply(ringing, 100)
		w.wantAccounts("201 used_up 2 2;")

		w.pbx.send(w.pbx.request(sip.INVITE))
		got := w.pbx.take()
		w.equal(fmt.Sprint(len(got), got[0].Status, got[0].Reason), "2 403Budget Locked (b)")
		pbx.reply(got[1], 200)
		carrier.acceptBye()
		w.backup.expect("1 CANCEL")
		w.backup.reply(ringing, 487)
		w.equal(w.pbx.expect("403 to 1 INVITE").Reason, "Budget Locked (b)")
		w.wantAccounts("201 locked 0 2;")
		w.wantCalls(1) // the inbound one

		time.Sleep(time.Second)
		w.pbx.send(w.pbx.request(sip.INVITE, "X-Pbxmate-User: Ann@Acme.example"))
		w.equal(w.carrier.expect("1 INVITE").Header("X-Pbxmate-User"), "")
		w.wantAccounts("201 locked 0 2;ann@acme.example open 1 1;")
		w.equal(w.proxy.Calls(1)[0].Tenant, "acme.example")
	})
}

func TestACarrierCannotNameAUser(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.carrier.send(w.carrier.request(sip.INVITE, "X-Pbxmate-User: 201"))
		invite := w.pbx.expect("1 INVITE")
		w.pbx.reply(invite, 486, "X-Pbxmate-User: 201")
		w.equal(invite.Header("X-Pbxmate-User")+w.carrier.expect("486 to 1 INVITE").Header("X-Pbxmate-User"), "")
	})
}

func TestMinutesRunOnAfterARestart(t *testing.T) {
	simulate(t, oneGateway+budgetOf(`max_minutes = 30; action = "lock"`), func(w *world) {
		// Most of these are journalled late.
		for range 100 {
			w.callOut()
		}
		time.Sleep(10 * time.Second)
		w.restart()
		w.wantAccounts(" open 100 100;")

		time.Sleep(6 * time.Second)
		w.wantCalls(100)
		time.Sleep(3 * time.Second)
		w.wantAccounts(" locked 0 100;")
	})
}

func TestARefusalLeavesCallsUpAndTriesNoOtherGateway(t *testing.T) {
	simulate(t, twoGateways+budgetOf(`max_minutes = 1`), func(w *world) {
		pbx, carrier := w.callOut()
		time.Sleep(2 * time.Minute)
		w.pbx.send(w.pbx.request(sip.INVITE))
		w.equal(w.pbx.expect("403 to 1 INVITE").Reason, "Over Budget (b)")
		w.backup.expect()
		w.contains(w.log.String(), "status=403 reason=over_budget")
		pass(pbx, carrier, 2, sip.BYE)
	})
}

func TestNoBudgetCountsAnEmergencyCall(t *testing.T) {
	const route = "[[route]]\nprefix = \"1555\"\ntrunks = [\"acme\"]\nemergency = true\n"
	simulate(t, oneGateway+route+budgetOf(`max_calls = 1; action = "lock"`), func(w *world) {
		w.callOut()
		w.callOut()
		w.wantAccounts("")
		w.wantCalls(2)
	})
}

func TestAStoredCallWithABudgetOpens(t *testing.T) {
	const sample = "testdata/calls-supervised"
	simulate(t, oneGateway+"max_duration = \"1h\"\n"+budgetOf(`per = "$user"; max_calls = 2`), func(w *world) {
		stored := filepath.Join(w.stateDir, "calls")
		text, err := os.ReadFile(sample)
		w.must(err)

		w.stop()
		w.must(os.WriteFile(stored, text, 0o600))
		w.start()
		w.wantAccounts("201 open 1 0;")
		time.Sleep(time.Hour)
		w.contains(w.carrier.expect(sip.BYE).Get(sip.From), `"Acme Ltd" <sip:acct@acme.example>;tag=`)
		w.contains(w.pbx.expect(sip.BYE).Get(sip.To), `"Desk" <sip:201@pbx.test>;tag=`)
	})
}
