package webhook

import (
	"cmp"
	"encoding/base64"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/agent/events"
	"pbxmate/internal/conf"
	"pbxmate/internal/tenant"
)

const (
	secretPrefix = "whsec_"
	shortestKey  = 24 // bytes, as Standard Webhooks asks
	secretFix    = `make one with: echo "whsec_$(openssl rand -base64 32)"`
)

// Settings is one [[webhook]].
type Settings struct {
	Name       string           `toml:"name"`
	URL        conf.Secret      `toml:"url"` // many hold a key
	Secret     conf.Secret      `toml:"secret"`
	SecretFile string           `toml:"secret_file"`
	Events     []events.Pattern `toml:"events"`
	Domains    tenant.Domains   `toml:"domains"`
	Timeout    conf.Duration    `toml:"timeout"`
	RetryFor   conf.Duration    `toml:"retry_for"`
	MaxQueue   int              `toml:"max_queue"`

	address *url.URL
	key     []byte
}

// Validate reports bad values and fills in defaults. It stands at the array.
func Validate(c conf.Checker, all []Settings) {
	var names []string
	for i := range all {
		s, at := &all[i], c.Index(i)
		s.validate(at)

		if s.Name == "" && s.address != nil {
			s.Name = s.address.Host
			if slices.Contains(names, s.Name) {
				s.Name += "#" + strconv.Itoa(i+1)
			}
		}
		if s.Name != "" && slices.Contains(names, s.Name) {
			at.Key("name").Errorf("%q is taken; give each webhook a name of its own", s.Name)
		}
		names = append(names, s.Name)
	}
}

func (s *Settings) validate(c conf.Checker) {
	s.validateURL(c.Key("url"))
	c.Secret("secret", &s.Secret, s.SecretFile)
	s.validateSecret(c)

	for i, pattern := range s.Events {
		if err := pattern.Check(); err != nil {
			c.Key("events").Index(i).Errorf("%v", err)
		}
	}
	s.Domains.Validate(c.Key("domains"))

	const second = conf.Duration(time.Second)
	conf.Range(c.Key("timeout"), &s.Timeout, 15*second, second, 120*second)
	conf.Range(c.Key("retry_for"), &s.RetryFor, 3600*second, second, 72*3600*second)
	conf.Range(c.Key("max_queue"), &s.MaxQueue, 100_000, 1, 1_000_000)
}

func (s *Settings) validateURL(c conf.Checker) {
	const fix = `write it like "https://crm.example/pbx"`
	text := strings.TrimSpace(s.URL.Reveal())
	address, err := url.Parse(text)

	switch {
	case text == "":
		c.Errorf("it is missing; %s", fix)
	case err != nil, address.Scheme != "http" && address.Scheme != "https", address.Hostname() == "":
		c.Errorf("it is not an http or https address; %s", fix)
	case strings.ContainsFunc(address.Host+address.RawQuery, func(r rune) bool { return r <= ' ' || r > '~' }):
		c.Errorf("it has a space or a character outside ASCII; write a host in its xn-- form, and a query with %%20 and the like")
	case !isPort(portOf(address)):
		c.Errorf("its port is out of range; use 1 to 65535")
	default:
		s.address = address
	}
}

func portOf(address *url.URL) string {
	if address.Scheme == "https" {
		return cmp.Or(address.Port(), "443")
	}
	return cmp.Or(address.Port(), "80")
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port > 0
}

func (s *Settings) validateSecret(c conf.Checker) {
	at := c.Key("secret")
	if s.SecretFile != "" {
		at = c.Key("secret_file")
	}

	text := strings.TrimPrefix(strings.TrimSpace(s.Secret.Reveal()), secretPrefix)
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	switch {
	case s.Secret == "" && s.SecretFile != "": // the file's own error says why
	case s.Secret == "":
		at.Errorf("it is missing; %s", secretFix)
	case err != nil, len(key) == 0:
		at.Errorf("it is not %s followed by base64; %s", secretPrefix, secretFix)
	case len(key) < shortestKey:
		at.Warnf("its key has only %d bytes, and should have %d or more; %s", len(key), shortestKey, secretFix)
	}
	s.key = key
}

func (s *Settings) filter() events.Filter { return events.Filter{Types: s.Events, Domains: s.Domains} }

// sameReceiver reports whether what was queued under the one may be sent under the other.
func (s *Settings) sameReceiver(other *Settings) bool {
	return s.URL == other.URL && slices.Equal(s.Domains, other.Domains)
}
