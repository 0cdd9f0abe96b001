package tables

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
)

// post gives status 0 when nothing listens.
func post(t *testing.T, address, token, members string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequest(http.MethodPost, "http://"+address+"/RPC", strings.NewReader(`{"jsonrpc":"2.0","id":7,`+members+"}"))
	rig.Must(t, err)
	request.Close = true
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response.StatusCode, string(text)
}

func (e *edge) rpc(t *testing.T, members string) (status int, body string) {
	t.Helper()
	return post(t, e.API.Listen, e.API.Token.Reveal(), members)
}

// canonical drops the passwords, reduces times to what both must agree on, and sorts what Kamailio keeps in hash or tree order.
func canonical(value any) any {
	switch v := value.(type) {
	case map[string]any:
		delete(v, "auth_password")
		delete(v, "auth_ha1")
		if flags, isRecord := v["flags"].(float64); isRecord {
			left, until, online := v["diff_expires"].(float64), v["timer_expires"].(float64), int(flags)&4 != 0
			now := float64(time.Now().Unix())
			v["diff_expires"], v["timer_expires"] = online && left > 400 && left <= 900, online && until > now+400 && until <= now+900
			v["reg_init"] = now-v["reg_init"].(float64) < 300
		}
		for key, member := range v {
			v[key] = canonical(member)
			if list, isList := v[key].([]any); isList && key != "TARGETS" {
				slices.SortFunc(list, func(a, b any) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
			}
		}
	case []any:
		for i := range v {
			v[i] = canonical(v[i])
		}
	}
	return value
}

func canonicalReply(status int, body string) string {
	var reply any
	if json.Unmarshal([]byte(body), &reply) != nil {
		return fmt.Sprint(status, " ", body)
	}
	text, _ := json.Marshal(canonical(reply))
	return fmt.Sprint(status, " ", string(text))
}

func TestRPCAnswersAsKamailioDoes(t *testing.T) {
	t.Parallel()
	db, carrier := mariadb.Start(t, mariadb.Options{}), newPeer(t)
	db.Exec(t, rig.KamailioSchema(t, "mysql"))
	for _, name := range []string{"plain", "full", "off", "late", "quiet", "bad", "1234"} {
		db.Exec(t, account(name, carrier))
	}
	address := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	db.Exec(t, `
		UPDATE uacreg SET realm = 'carrier', auth_ha1 = MD5('auth-full:carrier:pw-auth-full'), contact_addr = 'edge.test:5099', socket = 'udp:`+address+`' WHERE l_uuid = 'full';
		UPDATE uacreg SET flags = 1 WHERE l_uuid = 'off';
		UPDATE uacreg SET reg_delay = 3600 WHERE l_uuid = 'late';
		UPDATE uacreg SET expires = 0 WHERE l_uuid = 'quiet';
		UPDATE uacreg SET r_username = '' WHERE l_uuid = 'bad';
		INSERT INTO dispatcher (setid, destination, flags, priority, attrs) VALUES
			(1, 'sip:127.0.9.1', 0, 0, ''), (1, 'sip:127.0.9.2:5080;transport=tcp', 1, 0, ''), (1, 'sip:127.0.9.3', 8, 0, ''),
			(7, 'sip:127.0.9.4', 4, 1, 'weight=30;duid=x;maxload=9'), (7, 'sip:127.0.9.5', 9, 5, 'rweight=70;socket=udp:`+address+`'),
			(7, 'sip:127.0.9.6', 2, 3, 'note=1'), (7, 'sip:127.0.9.7', 0, 3, ''), (3, 'sip:127.0.9.8', 0, 0, '')`)
	e := startEdge(t, "[database]\nurl = %q\ntrunks = 'uacreg'\ndispatcher = 'dispatcher'\npoll_interval = '0s'\n", db.URL())
	rig.StartKamailio(t, "testdata/kamailio.cfg", "-l", "udp:"+address, "-l", "tcp:"+address,
		"-A", fmt.Sprintf("DB_URL=%q", db.URL()), "-A", fmt.Sprintf("CONTACT=%q", e.addr))

	var got, want string
	defer func() {
		if t.Failed() {
			t.Logf("the last replies:\npbxmate:  %s\nKamailio: %s", got, want)
		}
	}()
	agree := func(members string) bool {
		status, body := e.rpc(t, members)
		contains(t, body)
		got, want = canonicalReply(status, body), canonicalReply(post(t, address, "", members))
		return got == want
	}
	same := func(method, params string) {
		t.Helper()
		if !agree(fmt.Sprintf(`"method":%q,"params":%s`, method, params)) {
			t.Errorf("%s %s:\npbxmate:  %s\nKamailio: %s", method, params, got, want)
		}
	}
	settles := func(online int) {
		t.Helper()
		rig.Eventually(t, "the dumps agree", func() bool { return agree(`"method":"uac.reg_dump"`) && strings.Count(got, `"flags":20`) == online })
	}

	settles(3)
	same("dispatcher.list", `[]`)
	for _, params := range []string{
		`["l_uuid","full"]`, `["l_username","local-off"]`, `["r_username","remote-plain"]`, `["auth_username","auth-late"]`, `["l_uuid",1234]`,
		`{"attribute":"l_uuid","value":"plain"}`, `["l_uuid","bad"]`, `["realm","carrier"]`, `["l_uuid"]`, `["l_uuid",""]`,
	} {
		same("uac.reg_info", params)
	}
	for _, params := range []string{
		`["d",1,"sip:127.0.9.1"]`, `["ap",7,"SIP:127.0.9.4"]`, `["IP",3,"all"]`, `["t",7,"sip:127.0.9.7"]`, `["a",9,"all"]`,
		`["x",1,"all"]`, `["",1,"all"]`, `["a",1,"sip:nobody"]`, `["a",9,"sip:127.0.9.1"]`, `["a",1]`,
	} {
		same("dispatcher.set_state", params)
		same("dispatcher.list", `[]`)
	}
	same("dispatcher.set_duid_state", `["i",7,"x"]`)
	same("dispatcher.list", `[]`)
	same("uac.reg_nothing", `[]`)
	same("uac.reg_disable", `["l_uuid","nobody"]`)
	same("uac.reg_refresh", `["nobody"]`)
	same("uac.reg_refresh", `[]`)

	same("uac.reg_enable", `["l_uuid","off"]`)
	settles(4)
	same("uac.reg_disable", `["l_uuid","late"]`)
	settles(4)
	db.Exec(t, "UPDATE uacreg SET expires = 800 WHERE l_uuid = 'plain'")
	same("uac.reg_refresh", `["plain"]`)
	settles(4)
	contains(t, got, `"expires":800`)

	// A reload undoes both switches.
	db.Exec(t, account("added", carrier))
	same("uac.reg_reload", `[]`)
	settles(4)
	contains(t, got, `"l_uuid":"added"`)

	status, _ := post(t, e.API.Listen, "wrong", `"method":"uac.reg_dump"`)
	equal(t, "without the token", status, http.StatusUnauthorized)
}
