package api

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"pbxmate/conf"
)

// Client talks to a running daemon.
type Client struct {
	base  string
	token conf.Secret
	http  *http.Client
}

// NewClient reaches the daemon that runs with these settings.
func NewClient(settings Settings, stateDir string) (*Client, error) {
	c := &Client{base: "http://" + settings.Listen, token: settings.Token, http: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}
	if c.token == "" {
		var err error
		if c.token, err = conf.ReadSecret(tokenPath(stateDir)); err != nil {
			return nil, fmt.Errorf("read the API token (has the daemon run, and may this user read it?): %w", err)
		}
	}
	return c, nil
}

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
