package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"pbxmate/internal/conf"
)

// Client talks to a running daemon.
type Client struct {
	base  string
	token conf.Secret
	http  *http.Client
}

// NewClient reaches the daemon that runs with these settings.
func NewClient(settings Settings, stateDir string) (*Client, error) {
	scheme := "http://"
	transport := &http.Transport{DisableKeepAlives: true}
	if settings.TLSCertificate != "" {
		own, err := settings.certificate()
		if err != nil {
			return nil, err
		}
		scheme = "https://"
		transport.TLSClientConfig = pinned(own.Certificate[0])
	}

	token := settings.Token
	if token == "" {
		stored, err := conf.ReadSecret(tokenPath(stateDir))
		if err != nil {
			return nil, fmt.Errorf("read the API token (has the daemon run, and may this user read it?): %w", err)
		}
		token = stored
	}

	return &Client{base: scheme + reachable(settings.Listen), token: token, http: &http.Client{Transport: transport}}, nil
}

// reachable turns an address that listens everywhere into one to dial.
func reachable(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port) // Go listens on both families
	}
	return listen
}

// pinned accepts only the daemon's own certificate, whose names need not include the address that is dialled.
func pinned(certificate []byte) *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		if !bytes.Equal(state.PeerCertificates[0].Raw, certificate) {
			return errors.New("its certificate is not api.tls_certificate; if that was renewed, reload the daemon")
		}
		return nil
	}}
}

// PageURL opens the status page, signed in. It holds the token.
func (c *Client) PageURL() string { return c.base + "/#token=" + url.PathEscape(c.token.Reveal()) }

// Get fetches path and decodes its JSON.
func Get[Out any](ctx context.Context, c *Client, path string) (Out, error) {
	return exchange[Out](ctx, c, http.MethodGet, path, nil)
}

// Delete deletes path and decodes the answer.
func Delete[Out any](ctx context.Context, c *Client, path string) (Out, error) {
	return exchange[Out](ctx, c, http.MethodDelete, path, nil)
}

// Post sends in as JSON and decodes the answer.
func Post[Out, In any](ctx context.Context, c *Client, path string, in In) (out Out, _ error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return exchange[Out](ctx, c, http.MethodPost, path, bytes.NewReader(body))
}

func exchange[Out any](ctx context.Context, c *Client, method, path string, body io.Reader) (out Out, _ error) {
	answer, err := c.Open(ctx, method, path, body)
	if err != nil {
		return out, err
	}
	defer func() { _ = answer.Close() }()

	err = json.NewDecoder(answer).Decode(&out)
	return out, err
}

// Open returns the body of a successful reply. A failed one is returned as *Error.
func (c *Client) Open(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token.Reveal())

	response, err := c.http.Do(request)
	if err != nil {
		return nil, fmt.Errorf("reach the daemon (is it running?): %w", err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}

	defer func() { _ = response.Body.Close() }()
	failure := &Error{Status: response.StatusCode, Message: response.Status + ": is that part configured?"}
	_ = json.NewDecoder(response.Body).Decode(failure) // a route that is absent answers in plain text
	return nil, failure
}
