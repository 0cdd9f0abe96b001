package observability

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/test/rig"
)

func anonymous(t *testing.T, a *rig.Daemon, path string) (int, string) {
	response, err := http.Get("http://" + a.API.Listen + path)
	rig.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response.StatusCode, string(body)
}

func wantStatus(t *testing.T, a *rig.Daemon, want int, method, path, body string) {
	t.Helper()
	_, err := a.Client.Open(t.Context(), method, path, strings.NewReader(body))
	if failure, _ := errors.AsType[*api.Error](err); failure == nil || failure.Status != want {
		t.Errorf("%s: got %v, want %d", path, err, want)
	}
}

func TestOnlyHealthIsOpen(t *testing.T) {
	s := newSite(t, "Ann", "")
	for _, path := range []string{"/", "/metrics", "/page/data", "/v1/trace", "/v1/ladder", "/v1/call-records", "/v1/openapi.json",
		"/v1/status", "/v1/trunks", "/v1/calls", "/RPC"} {
		status, body := anonymous(t, s.Daemon, path)
		if status != http.StatusUnauthorized || strings.Contains(body, "acme") {
			t.Errorf("%s: %d", path, status)
		}
	}
	if status, _ := anonymous(t, s.Daemon, "/healthz"); status != http.StatusOK {
		t.Errorf("/healthz: %d", status)
	}
	wantStatus(t, s.Daemon, http.StatusRequestEntityTooLarge, http.MethodPost, "/v1/test-calls",
		`{"number":"`+strings.Repeat("1", 1<<20)+`"}`)
	wantStatus(t, s.Daemon, http.StatusBadRequest, http.MethodGet, "/v1/call-records?outcome=bad", "")
	wantStatus(t, s.Daemon, http.StatusNotFound, http.MethodGet, "/v1/ladder?call_id=none", "")
}

func TestRequestsPastTheLimitWait(t *testing.T) {
	a := rig.StartDaemon(t, fmt.Sprintf("max_requests = 1\n[edge]\nlisten = [\"udp:127.0.0.1:%d\"]\n", rig.FreePort(t)))
	stream, err := a.Client.Open(t.Context(), http.MethodGet, "/v1/trace", nil)
	rig.Must(t, err)
	wantStatus(t, a, http.StatusTooManyRequests, http.MethodGet, "/v1/status", "")
	if status, _ := anonymous(t, a, "/healthz"); status != http.StatusOK {
		t.Errorf("/healthz: %d", status)
	}
	rig.Must(t, stream.Close())
	rig.Eventually(t, "the place is free", func() bool {
		_, err := a.Command(t, "status")
		return err == nil
	})
}

// writeCertificate makes one that does not name the API's address.
func writeCertificate(t *testing.T, dir string) string {
	certificate, key := rig.Certificate(t, dir, "192.0.2.1")
	return fmt.Sprintf("tls_certificate = %q\ntls_key = %q\n", certificate, key)
}

func TestTLSAndRenewal(t *testing.T) {
	dir := t.TempDir()
	a := rig.StartDaemon(t, writeCertificate(t, dir))
	_, err := a.Command(t, "status")
	rig.Must(t, err)
	if status, _ := anonymous(t, a, "/healthz"); status != http.StatusBadRequest {
		t.Errorf("plain HTTP got %d", status)
	}
	keys := writeCertificate(t, dir)
	out, _ := a.Command(t, "status")
	rig.WantText(t, out, "reload the daemon")
	a.Reload(t, keys)
	_, err = a.Command(t, "status")
	rig.Must(t, err)

	a.Configure(t, "tls_certificate = \"api.crt\"\n")
	out, _ = a.Command(t, "check")
	rig.WantText(t, out, "api.tls_certificate: it has no key")
}
