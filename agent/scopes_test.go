package agent

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/test/rig"
)

// routeScopes says who may use each route besides admin. "tenants" lets in a client with domains.
var routeScopes = map[string]string{
	"GET /{$}":             everyScope + " tenants",
	"GET /v1/openapi.json": everyScope + " tenants",
	"GET /metrics":         "metrics tenants",

	"GET /page/data":           "read tenants",
	"GET /v1/status":           "read tenants",
	"GET /v1/calls":            "read tenants",
	"GET /v1/call-records":     "read tenants",
	"GET /v1/call-records.csv": "read tenants",
	"GET /v1/budgets":          "read tenants",
	"GET /v1/trunks":           "read tenants",
	"GET /v1/trunks/{name}":    "read tenants",
	"GET /v1/freeswitch/calls": "read tenants",
	"GET /v1/parking/slots":    "read parking tenants",
	"GET /v1/bans":             "read",
	"GET /v1/drain":            "read",
	"GET /v1/ha":               "read",
	"GET /v1/route":            "read",
	"GET /v1/rules":            "read",
	"POST /RPC":                "read",

	"GET /v1/events": "events tenants",

	"GET /v1/trace":       "trace tenants",
	"GET /v1/ladder":      "trace tenants",
	"GET /v1/ladder.pcap": "trace tenants",

	"POST /v1/recording/mask":   "recording tenants",
	"POST /v1/recording/unmask": "recording tenants",
	"POST /v1/parking/park":     "parking tenants",
	"POST /v1/test-calls":       "calls tenants",
	"POST /v1/calls/hangup":     "calls tenants",
	"POST /v1/messages":         "calls tenants",

	"POST /v1/trunks/{name}/enable":  "admin tenants",
	"POST /v1/trunks/{name}/disable": "admin tenants",
	"POST /v1/trunks/{name}/refresh": "admin tenants",
	"POST /v1/reload":                "admin",
	"POST /v1/budgets/clear":         "admin tenants",
	"POST /v1/trunks/reload":         "admin",
	"DELETE /v1/bans":                "admin",
	"DELETE /v1/bans/{address}":      "admin",
	"POST /v1/drain":                 "admin",
	"POST /v1/drain/undo":            "admin",
	"POST /v1/ha/switchover":         "admin",
	"POST /v1/ha/maintenance":        "admin",
}

const everyScope = "metrics read trace recording parking calls events admin"

// withEveryClient has two clients for each scope, whose tokens are SCOPE and SCOPE-acme. It is never run.
func withEveryClient(t *testing.T) *Daemon {
	tables := everyPart + "[[trunk]]\nname = \"own\"\ndomain = \"127.0.0.1\"\nlocal_domain = \"acme.example\"\n"
	for scope := range strings.FieldsSeq(everyScope) {
		tables += fmt.Sprintf("[[api.client]]\nname = %q\ntoken = %[1]q\nscopes = [%[1]q]\n", scope)
		tables += fmt.Sprintf("[[api.client]]\nname = %q\ntoken = %[1]q\nscopes = [%q]\ndomains = [\"acme.example\"]\n", scope+"-acme", scope)
	}

	config, err := LoadConfig(rig.WriteFile(t, t.TempDir(), "pbxmate.toml", tables))
	rig.Must(t, err)
	a, err := New(config, io.Discard)
	rig.Must(t, err)
	return a
}

// statusFor sends a request that is already cancelled, so that no handler waits for a part.
func statusFor(a *Daemon, token, method, path, body string) int {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	request := httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+token)

	reply := httptest.NewRecorder()
	a.api.ServeHTTP(reply, request)
	return reply.Code
}

func TestEveryRouteWithEveryScope(t *testing.T) {
	a := withEveryClient(t)
	bodies := map[string]string{"/RPC": `{"method": "uac.reg_dump"}`, "/v1/test-calls": `{"trunk": "own"}`, "/v1/messages": `{"trunk": "own", "method": "BYE"}`}

	for _, route := range a.api.Routes() {
		allowed := strings.Fields(routeScopes[route.Pattern])
		if route.Pattern == "GET /healthz" {
			continue
		}
		if len(allowed) == 0 {
			t.Errorf("%s has no scope in routeScopes", route.Pattern)
			continue
		}

		method, path, _ := strings.Cut(strings.NewReplacer("{$}", "", "{name}", "own").Replace(route.Pattern), " ")
		check := func(token string, wantAdmitted bool) {
			status := statusFor(a, token, method, path, bodies[path])
			if admitted := status != http.StatusForbidden; admitted != wantAdmitted || status == http.StatusUnauthorized {
				t.Errorf("%s answers %d to %s", route.Pattern, status, token)
			}
		}
		for _, scope := range api.Scopes {
			inScope := scope == api.Admin || slices.Contains(allowed, string(scope))
			check(string(scope), inScope)
			check(string(scope)+"-acme", inScope && slices.Contains(allowed, "tenants"))
		}
	}
}

func TestOnlyAdminChangesThroughTheRPC(t *testing.T) {
	a := withEveryClient(t)
	for _, body := range []string{
		`{"method": "uac.reg_disable", "params": ["l_uuid", "own"]}`, `{"method": "uac.reg_reload"}`,
		`{"method": "dispatcher.set_state"}`, `{"method": "dispatcher.reload"}`, `{"method": "added.later"}`,
		`{"method": "uac.reg_dump", "METHOD": "uac.reg_reload"}`, `{"method": "uac.reg_reload"} {"method": "uac.reg_dump"}`,
		`[{"method": "uac.reg_reload"}]`, ``,
	} {
		for token, wantAdmitted := range map[string]bool{"read": false, "admin-acme": false, "admin": true} {
			if status := statusFor(a, token, http.MethodPost, "/RPC", body); (status != http.StatusForbidden) != wantAdmitted {
				t.Errorf("%s answers %d to %s", body, status, token)
			}
		}
	}
}

func TestMistakesInAClient(t *testing.T) {
	const first = "[api]\ntoken = \"main-secret\"\n[[api.client]]\nname = \"a\"\ntoken = \"a-secret\"\nscopes = [\"read\"]\n[[api.client]]\n"
	for second, want := range map[string]string{
		`token = "t"; scopes = ["read"]`:                                "name: it is missing",
		`name = "a"; token = "t"; scopes = ["read"]`:                    `"a" is taken`,
		`name = "b"; scopes = ["read"]`:                                 "token: it is missing",
		`name = "b"; token = "a-secret"; scopes = ["read"]`:             `"a" has the same token`,
		`name = "b"; token = "main-secret"; scopes = ["read"]`:          `"api.token" has the same token`,
		`name = "b"; token = "t "; scopes = ["read"]`:                   "with a space",
		`name = "b"; token_file = "absent"; scopes = ["read"]`:          "token_file",
		`name = "b"; token = "t"`:                                       "could do nothing",
		`name = "b"; token = "t"; scopes = "read"`:                      "scopes",
		`name = "b"; token = "t"; scopes = ["metric"]`:                  `"metric" is not known`,
		`name = "b"; token = "t"; scopes = ["read"]; domains = [""]`:    "is not a domain",
		`name = "b"; token = "t"; scopes = ["read"]; domains = ["*.x"]`: "is not a domain",
	} {
		path := rig.WriteFile(t, t.TempDir(), "pbxmate.toml", first+strings.ReplaceAll(second, "; ", "\n"))
		_, err := LoadConfig(path)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "-secret") {
			t.Errorf("%s: got %v, want %s", second, err, want)
		}
		if _, err := LoadClient(path); err != nil {
			t.Errorf("%s keeps the commands from the daemon: %v", second, err)
		}
	}
}
