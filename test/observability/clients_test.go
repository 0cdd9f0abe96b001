package observability

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/internal/conf"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

func clientTable(name, scopes, domains string) string {
	return fmt.Sprintf("[[api.client]]\nname = %q\ntoken = \"%[1]s-token\"\nscopes = [%s]\ndomains = [%s]\n", name, scopes, domains)
}

func clientOf(t *testing.T, a *rig.Daemon, name string) *api.Client {
	client, err := api.NewClient(api.Settings{Listen: a.API.Listen, Token: conf.Secret(name + "-token")}, "")
	rig.Must(t, err)
	return client
}

// answerTo is the body of the reply, or its status and error.
func answerTo(t *testing.T, client *api.Client, method, path, body string) string {
	t.Helper()
	reply, err := client.Open(t.Context(), method, path, strings.NewReader(body))
	if failure, refused := errors.AsType[*api.Error](err); refused {
		return fmt.Sprint(failure.Status, " ", failure.Message)
	}
	rig.Must(t, err)
	defer reply.Close()

	text, err := io.ReadAll(reply)
	rig.Must(t, err)
	return string(text)
}

func TestChangesAreLoggedAndAReloadRevokes(t *testing.T) {
	edge := fmt.Sprintf("[edge]\nlisten = [\"udp:127.0.0.1:%d\"]\n", rig.FreePort(t))
	a := rig.StartDaemon(t, edge+clientTable("ops", `"admin"`, "")+clientTable("noc", `"trace"`, ""))
	ops, noc := clientOf(t, a, "ops"), clientOf(t, a, "noc")

	answerTo(t, ops, http.MethodPost, "/v1/drain", "")
	a.WaitFor(t, `client=ops request="POST /v1/drain" status=200`)
	answerTo(t, noc, http.MethodPost, "/RPC", `{"method": "uac.reg_reload"}`)
	a.WaitFor(t, `client=noc request="POST /RPC" status=403`)
	rig.WantText(t, scrape(t, a), `pbxmate_api_refused_total{reason="scope"} 1`)

	stream, err := noc.Open(t.Context(), http.MethodGet, "/v1/trace", nil)
	rig.Must(t, err)
	defer stream.Close()
	a.Reload(t, edge+clientTable("ops", `"read"`, "")+clientTable("new", `"read"`, ""))
	_, err = io.ReadAll(stream) // the trace ends with its token
	rig.Must(t, err)

	rig.WantText(t, answerTo(t, noc, http.MethodGet, "/v1/trace", ""), "401")
	rig.WantText(t, answerTo(t, ops, http.MethodPost, "/v1/drain/undo", ""), `403 the client "ops" lacks the scope "admin"`)
	rig.WantText(t, answerTo(t, clientOf(t, a, "new"), http.MethodGet, "/v1/drain", ""), `"draining":true`)
	wantNone(t, a.Output(), "-token", "after a restart")
}

// Everything of the other tenant, of no tenant and of the whole edge is named "rival" or has 7777 in its number.
func TestATenantSeesAndTouchesOnlyItsOwn(t *testing.T) {
	edge := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	pbx := phone.New(t, phone.Options{Server: edge, User: "201", Mute: true})
	rivalUser := phone.New(t, phone.Options{Host: "127.0.0.3", Server: edge, User: "202", Domain: "rival.example", Mute: true})
	carrier := phone.New(t, phone.Options{Server: edge, User: "15550199", Mute: true})
	trunkTable := func(name, prefix, more string) string {
		return fmt.Sprintf("[[trunk]]\nname = %q\ndomain = \"carrier.example\"\ngateways = [\"sip:%s\"]\n%s\n[[route]]\nprefix = %q\ntrunks = [%[1]q]\n",
			name, carrier.Addr(), more, prefix)
	}
	a := rig.StartDaemon(t, fmt.Sprintf("[edge]\nlisten = [\"udp:%s\"]\n[[pbx]]\nname = \"rival-pbx\"\naddress = \"sip:%s\"\nallow = [\"127.0.0.3\"]\n", edge, pbx.Addr())+
		trunkTable("own", "1", "local_user = \"300\"\nlocal_domain = \"Acme.example:5060\"\nnumbers = [\"15550300\"]")+
		trunkTable("rival", "2", `local_domain = "rival.example"`)+trunkTable("rival-shared", "3", "")+
		clientTable("acme", `"admin"`, `"acme.example"`))
	acme := clientOf(t, a, "acme")
	stream, err := acme.Open(t.Context(), http.MethodGet, "/v1/trace", nil)
	rig.Must(t, err)
	defer stream.Close()

	place := func(from, to *phone.Phone, number string) (id string) {
		var call *phone.Session
		for range 2 {
			if call != nil {
				call.Hangup(t)
			}
			call = from.Dial(t, number)
			to.Incoming(t).Answer(t)
			call.WaitAnswered(t)
		}
		return call.ID()
	}
	phone.New(t, phone.Options{Host: "127.0.0.9", Server: edge, User: "rival-stranger", Mute: true}).Dial(t, "17777").WaitEnded(t)
	others := []string{
		place(pbx, carrier, "27777"), place(pbx, carrier, "37777"),
		place(rivalUser, carrier, "17777"), // another tenant's call on this one's trunk
		place(carrier, pbx, "47777"),       // counted against the gateway's first trunk, which it does not name
	}
	own := []string{place(carrier, pbx, "15550300"), place(pbx, carrier, "15550100")}
	rig.Eventually(t, "the calls have ended", func() bool { return len(get[history.Records](t, a, "/v1/call-records")) == 6 })

	// A call of its own names the PBX that it used.
	seen := func(path string) string {
		return strings.NewReplacer(`"pbx":"rival-pbx"`, "", ",rival-pbx,", "").Replace(answerTo(t, acme, http.MethodGet, path, ""))
	}
	answerTo(t, a.Client, http.MethodGet, "/page/data", "")
	for path, wants := range map[string][]string{
		"/v1/status": {`"trunk_count":1,`, `"call_count":2,`}, "/v1/trunks": {`"own"`}, "/v1/calls": own, "/page/data": own,
		"/v1/call-records": {"15550100", "15550300"}, "/v1/call-records.csv": {"15550100"},
		"/metrics": {`trunk="own"`, "pbxmate_active_calls 2\n", "pbxmate_trunks 1\n"},
		"/v1/ladder?call_id=" + url.QueryEscape(own[0]): {"INVITE"}, "/v1/ladder.pcap?call_id=" + url.QueryEscape(own[1]): {"INVITE"},
	} {
		text := seen(path)
		rig.WantText(t, text, wants...)
		wantNone(t, text, "rival", `7777"`, "7777,", "7777@", "127.0.0.9", "pbxmate_calls_total", "go_goroutines")
	}

	for lines := bufio.NewScanner(stream); lines.Scan() && !strings.Contains(lines.Text(), own[1]); {
		wantNone(t, lines.Text(), "rival", "7777@")
	}

	sameAsAbsent := func(method, path, body, name string) {
		t.Helper()
		ask := func(name string) string {
			answer := answerTo(t, acme, method, strings.ReplaceAll(path, "NAME", url.QueryEscape(name)), strings.ReplaceAll(body, "NAME", name))
			return strings.ReplaceAll(answer, name, "NAME")
		}
		if got, want := ask(name), ask("absent"); got != want || !strings.HasPrefix(got, "40") {
			t.Errorf("%s %s for %s: %q, and for what does not exist: %q", path, body, name, got, want)
		}
	}
	for _, name := range []string{"rival", "rival-shared"} {
		for _, path := range []string{"/v1/trunks/NAME", "/v1/trace?trunk=NAME", "/v1/call-records?trunk=NAME", "/v1/call-records.csv?trunk=NAME"} {
			sameAsAbsent(http.MethodGet, path, "", name)
		}
		for _, verb := range []string{"disable", "enable", "refresh"} {
			sameAsAbsent(http.MethodPost, "/v1/trunks/NAME/"+verb, "", name)
		}
		sameAsAbsent(http.MethodPost, "/v1/test-calls", `{"number": "2", "trunk": "NAME"}`, name)
		sameAsAbsent(http.MethodPost, "/v1/messages", `{"to": "2", "trunk": "NAME"}`, name)
	}
	sameAsAbsent(http.MethodPost, "/v1/test-calls", `{"number": "NAME"}`, "27777")
	sameAsAbsent(http.MethodPost, "/v1/messages", `{"to": "2", "pbx": "NAME"}`, "rival-pbx")
	for _, id := range others {
		sameAsAbsent(http.MethodGet, "/v1/ladder?call_id=NAME", "", id)
		sameAsAbsent(http.MethodGet, "/v1/ladder.pcap?call_id=NAME", "", id)
	}

	rig.WantText(t, answerTo(t, acme, http.MethodPost, "/v1/trunks/own/disable", ""), `"disabled":true`)
	a.Reload(t, "rival = [")
	wantNone(t, seen("/v1/status"), "rival")
}

func TestATenantMasksAndParksOnlyItsOwnCalls(t *testing.T) {
	fs := freeswitch.Start(t, freeswitch.Options{
		Globals: map[string]string{"hold_music": "silence_stream://-1"},
		PublicDialplan: `<extension name="in"><condition field="destination_number" expression="^(.+)$">
			<action application="set" data="domain_name=a.test"/><action application="transfer" data="$1 XML default"/></condition></extension>`,
	})
	const scopes = `"read", "recording", "parking"`
	a := rig.StartDaemon(t, fs.Table()+"[parking]\nslots = [\"*771\"]\n[recording]\n"+clientTable("a", scopes, `"a.test"`)+clientTable("b", scopes, `"b.test"`))
	installDialplan(t, a, fs)
	owner, other := clientOf(t, a, "a"), clientOf(t, a, "b")

	caller := phone.New(t, phone.Options{Server: fs.External(), User: "5550100"})
	caller.Call(t, "*771")
	target := fmt.Sprintf(`{"call": %q}`, caller.Call(t, "400").ID())
	rig.Eventually(t, "its owner masks the call", func() bool {
		return strings.Contains(answerTo(t, owner, http.MethodPost, "/v1/recording/mask", target), `"masked":true`)
	})

	for _, path := range []string{"/v1/recording/unmask", "/v1/recording/mask", "/v1/parking/park"} {
		rig.WantText(t, answerTo(t, other, http.MethodPost, path, target), "404 not found: there is no call")
	}
	for _, path := range []string{"/v1/freeswitch/calls", "/v1/parking/slots", "/v1/parking/slots?domain=a.test", "/page/data"} {
		rig.Eventually(t, path+" shows the owner its call", func() bool {
			return strings.Contains(answerTo(t, owner, http.MethodGet, path, ""), "5550100")
		})
		wantNone(t, answerTo(t, other, http.MethodGet, path, ""), "5550100", "a.test")
	}
	rig.WantText(t, answerTo(t, owner, http.MethodGet, "/v1/freeswitch/calls", ""), `"masked":true`)
}
