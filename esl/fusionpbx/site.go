// Package fusionpbx stores the call features' dialplan in FusionPBX's database.
package fusionpbx

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"pbxmate/internal/conf"
)

// DefaultConfigPath is where FusionPBX keeps its own configuration.
const DefaultConfigPath = "/etc/fusionpbx/config.conf"

// Site is one node of FusionPBX.
type Site struct {
	database    conf.Secret // a URL
	cacheMethod string
	cacheDir    string
}

// ReadSite reads FusionPBX's config.conf.
func ReadSite(path string) (Site, error) {
	raw, err := conf.ReadFile(path, conf.MiB)
	if err != nil {
		return Site{}, fmt.Errorf("read FusionPBX's configuration (name it with --fusionpbx-config): %w", err)
	}
	text, err := conf.Text(raw)
	if err != nil {
		return Site{}, fmt.Errorf("%s: %w", path, err)
	}

	keys := parseConfig(text)
	if keys["database.0.type"] != "pgsql" {
		return Site{}, fmt.Errorf("%s: database.0.type is %q; only pgsql is supported", path, keys["database.0.type"])
	}
	return Site{
		database:    keys.databaseURL(),
		cacheMethod: cmp.Or(keys["cache.method"], "file"),
		cacheDir:    cmp.Or(keys["cache.location"], "/var/cache/fusionpbx"),
	}, nil
}

// Database is the URL of the node's database.
func (s Site) Database() conf.Secret { return s.database }

// config is the values of config.conf, by key.
type config map[string]string

func parseConfig(text string) config {
	keys := config{}
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(line, "=")
		value = strings.TrimSpace(value)
		if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
			value = value[1 : len(value)-1]
		}
		keys[strings.TrimSpace(key)] = value
	}
	return keys
}

func (keys config) databaseURL() conf.Secret {
	host, port := keys["database.0.host"], cmp.Or(keys["database.0.port"], "5432")
	query := url.Values{"sslmode": {cmp.Or(keys["database.0.sslmode"], "prefer")}, "connect_timeout": {"10"}}
	database := url.URL{
		Scheme: "postgres",
		User:   url.UserPassword(keys["database.0.username"], keys["database.0.password"]),
		Path:   "/" + keys["database.0.name"],
	}

	if host == "" || filepath.IsAbs(host) {
		query.Set("host", cmp.Or(host, "/var/run/postgresql"))
		query.Set("port", port)
	} else {
		database.Host = net.JoinHostPort(host, port)
	}
	database.RawQuery = query.Encode()
	return conf.Secret(database.String())
}

// flush removes this node's cached dialplans, which FusionPBX would otherwise use for up to an hour.
func (s Site) flush() (removed int, err error) {
	if s.cacheMethod != "file" {
		return 0, fmt.Errorf("cache.method is %q", s.cacheMethod)
	}
	entries, err := os.ReadDir(s.cacheDir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), "dialplan.") {
			continue
		}
		if err := os.Remove(filepath.Join(s.cacheDir, entry.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return removed, err
		}
		removed++
	}
	return removed, err
}
