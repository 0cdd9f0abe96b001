package api

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
)

const testToken = "test-token"

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeTestPage(w http.ResponseWriter, status int) {
	w.WriteHeader(status)
	_, _ = io.WriteString(w, "the page")
}

type greeting struct {
	Name string `json:"name"`
}

// serve runs a server on loopback until the test ends. It has room for one request, and a route that echoes.
func serve(t *testing.T, routes map[string]http.Handler) *Server {
	server, err := NewServer(Settings{Listen: "127.0.0.1:0", Token: testToken, MaxRequests: 1}, "", writeTestPage, quiet)
	must(t, err)
	server.Handle("POST /echo", Needs(Admin), Command(func(_ *http.Request, in greeting) (greeting, error) { return in, nil }))
	for pattern, handler := range routes {
		server.Handle(pattern, Needs(Admin), handler)
	}

	must(t, server.Listen())
	var running sync.WaitGroup
	running.Go(func() {
		if err := server.Run(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(running.Wait)
	return server
}

type reply struct {
	status int
	header http.Header
	body   string
}

func ask(t *testing.T, server *Server, authorization, route, body string) reply {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+server.Addr()+path, strings.NewReader(body))
	must(t, err)
	request.Header.Set("Authorization", authorization)

	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}
	response, err := client.Do(request)
	must(t, err)
	defer response.Body.Close()

	text, err := io.ReadAll(response.Body)
	must(t, err)
	return reply{status: response.StatusCode, header: response.Header, body: string(text)}
}

func (r reply) want(t *testing.T, status int, text string) {
	t.Helper()
	if r.status != status || !strings.Contains(r.body, text) {
		t.Errorf("got %d %q, want %d with %q", r.status, r.body, status, text)
	}
}

func openStream(t *testing.T, server *Server, path string) io.ReadCloser {
	client, err := NewClient(Settings{Listen: server.Addr(), Token: testToken}, "")
	must(t, err)
	stream, err := client.Open(t.Context(), http.MethodGet, path, nil)
	must(t, err)
	t.Cleanup(func() { _ = stream.Close() })
	return stream
}

const bearer = "Bearer " + testToken

func TestOnlyTheWholeTokenIsAccepted(t *testing.T) {
	server := serve(t, nil)

	wrong := []string{"", "Bearer", "Bearer test", bearer + "x", "Bearer TEST-TOKEN", "Basic " + testToken, testToken}
	for _, authorization := range wrong {
		ask(t, server, authorization, "POST /echo", "").want(t, http.StatusUnauthorized, "Bearer TOKEN")
	}
	if got := server.Unauthorized.Load(); got != uint64(len(wrong)) {
		t.Errorf("%d refusals were counted, want %d", got, len(wrong))
	}

	ask(t, server, "bearer "+testToken, "POST /echo", "").want(t, http.StatusOK, "name")
}

func TestAStrangerSeesOnlyHealthAndThePage(t *testing.T) {
	server := serve(t, nil)

	ask(t, server, "", "GET /healthz", "").want(t, http.StatusOK, "ok")
	ask(t, server, "", "GET /", "").want(t, http.StatusUnauthorized, "the page")
	for _, route := range []string{"GET /absent", "GET /v1/openapi.json", "GET /healthz/more"} {
		ask(t, server, "", route, "").want(t, http.StatusUnauthorized, "Bearer TOKEN")
	}

	absent := ask(t, server, bearer, "GET /absent", "")
	absent.want(t, http.StatusNotFound, "")
	if absent.header.Get("Cache-Control") != "no-store" {
		t.Errorf("a reply may be cached: %v", absent.header)
	}
}

func TestBodiesAreStrictAndBounded(t *testing.T) {
	server := serve(t, nil)

	ask(t, server, bearer, "POST /echo", `{"name":"Ann"}`).want(t, http.StatusOK, `{"name":"Ann"}`)
	ask(t, server, bearer, "POST /echo", `{"title":"Ann"}`).want(t, http.StatusBadRequest, "title")
	ask(t, server, bearer, "POST /echo", `{"name":`).want(t, http.StatusBadRequest, "bad request body")

	large := `{"name":"` + strings.Repeat("a", 1<<20) + `"}`
	ask(t, server, bearer, "POST /echo", large).want(t, http.StatusRequestEntityTooLarge, "over 1048576 bytes")
}

// Only the status is read, because the server resets a connection whose request it has not read whole.
func TestHeadersAreBounded(t *testing.T) {
	response, err := http.Get("http://" + serve(t, nil).Addr() + "/healthz?" + strings.Repeat("a", 32<<10))
	must(t, err)
	defer response.Body.Close()

	if response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("got %s", response.Status)
	}
}

func TestAnErrorKeepsItsStatus(t *testing.T) {
	failing := func(err error) http.Handler {
		return Query(func(*http.Request) (string, error) { return "", err })
	}
	server := serve(t, map[string]http.Handler{
		"GET /named": failing(Errorf(http.StatusConflict, "taken")),
		"GET /plain": failing(errors.New("broken")),
	})

	ask(t, server, bearer, "GET /named", "").want(t, http.StatusConflict, `{"error":"taken"}`)
	ask(t, server, bearer, "GET /plain", "").want(t, http.StatusInternalServerError, `{"error":"broken"}`)
}

func TestARequestPastTheLimitIsRefused(t *testing.T) {
	release, releaseNow := context.WithCancel(t.Context())
	defer releaseNow()
	server := serve(t, map[string]http.Handler{"GET /slow": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-release.Done()
	})})
	stream := openStream(t, server, "/slow")

	refused := ask(t, server, bearer, "POST /echo", "")
	refused.want(t, http.StatusTooManyRequests, "api.max_requests")
	if refused.header.Get("Retry-After") == "" || server.Throttled.Load() != 1 {
		t.Errorf("%d were counted, and the headers are %v", server.Throttled.Load(), refused.header)
	}
	ask(t, server, "", "GET /healthz", "").want(t, http.StatusOK, "ok")

	releaseNow()
	_, err := io.ReadAll(stream)
	must(t, err)
	ask(t, server, bearer, "POST /echo", "").want(t, http.StatusOK, "name")
}

func TestAPanicIsACountedErrorThatFreesItsPlace(t *testing.T) {
	server := serve(t, map[string]http.Handler{"GET /faulty": Value(func() string { panic("a secret") })})
	before := fault.Counts()["daemon"]

	failed := ask(t, server, bearer, "GET /faulty", "")

	failed.want(t, http.StatusInternalServerError, `{"error":"internal error`)
	if counted := fault.Counts()["daemon"] - before; counted != 1 || strings.Contains(failed.body, "secret") {
		t.Errorf("%d were counted, and the reply is %s", counted, failed.body)
	}
	ask(t, server, bearer, "POST /echo", "").want(t, http.StatusOK, "name")
}

func TestAPanicInAStreamCutsIt(t *testing.T) {
	server := serve(t, map[string]http.Handler{"GET /stream": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		panic("planted")
	})})

	text, err := io.ReadAll(openStream(t, server, "/stream"))
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("read %q, %v", text, err)
	}
}

func TestAGeneratedTokenIsPrivateAndLasts(t *testing.T) {
	dir := t.TempDir()
	var tokens []conf.Secret
	for range 2 {
		server, err := NewServer(Settings{}, dir, writeTestPage, quiet)
		must(t, err)
		tokens = append(tokens, server.token)
	}
	client, err := NewClient(Settings{}, dir)
	must(t, err)

	if len(tokens[0]) < 20 || tokens[1] != tokens[0] || client.token != tokens[0] {
		t.Error("the two servers and the client do not share one long token")
	}
	info, err := os.Stat(tokenPath(dir))
	must(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("its file has the mode %v", info.Mode())
	}
}
