// Package web makes the HTTP requests of lookups and webhooks.
package web

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
)

const maxAnswerBytes = 64 << 10

// ErrNotFound is the status 404.
var ErrNotFound = errors.New("the server answered 404")

// The client follows no redirect and uses no proxy: only the configured server is asked.
var client = &http.Client{
	Transport:     &http.Transport{MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Settings names a web service.
type Settings struct {
	URL       string      `toml:"url"`
	Token     conf.Secret `toml:"token"`
	TokenFile string      `toml:"token_file"`
}

// Service is a checked Settings.
type Service struct {
	URL   template.URL
	token conf.Secret
}

// Compile reports mistakes, and makes the service.
func (s *Settings) Compile(c conf.Checker) Service {
	c.Secret("token", &s.Token, s.TokenFile)
	address, err := template.ParseURL(s.URL)
	if err != nil {
		c.Key("url").Errorf("%v", err)
	}
	return Service{URL: address, token: s.Token}
}

// Get fetches an address that URL gave.
func (s Service) Get(ctx context.Context, address string) ([]byte, error) {
	return s.exchange(ctx, http.MethodGet, address, nil)
}

// Post sends JSON to an address that URL gave.
func (s Service) Post(ctx context.Context, address string, json []byte) error {
	_, err := s.exchange(ctx, http.MethodPost, address, json)
	return err
}

func (s Service) exchange(ctx context.Context, method, address string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, withoutURL(err)
	}
	request.Header.Set("User-Agent", "pbxmate")
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if s.token != "" {
		request.Header.Set("Authorization", "Bearer "+s.token.Reveal())
	}

	response, err := client.Do(request)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer func() { _ = response.Body.Close() }()

	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1))
	switch {
	case response.StatusCode == http.StatusNotFound:
		return nil, ErrNotFound
	case response.StatusCode >= http.StatusMultipleChoices:
		return nil, fmt.Errorf("the server answered %d", response.StatusCode)
	case len(answer) > maxAnswerBytes && method == http.MethodGet:
		return nil, fmt.Errorf("the answer is over %d bytes", maxAnswerBytes)
	}
	return answer, err
}

// withoutURL keeps a key in the path or query out of the log.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}
