package calldb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"html"
	"net"
	"net/url"
	"os"
	"regexp"
	"strings"

	"pbxmate/internal/conf"
)

// API runs one command on FreeSWITCH.
type API func(ctx context.Context, command string) (string, error)

// ErrNotShared means that FreeSWITCH keeps its calls in a file of its own.
var ErrNotShared = errors.New("FreeSWITCH has no database server in core-db-dsn")

// odbcSources is where unixODBC keeps the data sources that a DSN may name.
const odbcSources = "/etc/odbc.ini"

// coreDSN matches the attributes in either order. FreeSWITCH ignores an empty value, and takes the last of several.
var coreDSN = regexp.MustCompile(`(?i)name="core-db-dsn"\s+value="([^"]+)"|value="([^"]+)"\s+name="core-db-dsn"`)

// Find asks FreeSWITCH for its core-db-dsn, and returns that as a URL. Its errors never quote the DSN.
func Find(ctx context.Context, api API) (conf.Secret, error) {
	settings, err := api(ctx, "xml_locate configuration configuration name switch.conf")
	if err != nil {
		return "", err
	}

	found := coreDSN.FindAllStringSubmatch(settings, -1)
	if found == nil {
		return "", ErrNotShared
	}
	sources, _ := os.ReadFile(odbcSources) // only an ODBC DSN needs it
	last := found[len(found)-1]
	return urlOf(html.UnescapeString(last[1]+last[2]), string(sources))
}

func urlOf(dsn, sources string) (conf.Secret, error) {
	scheme, rest, hasScheme := strings.Cut(dsn, "://")
	switch {
	case !strings.Contains(dsn, ":") || scheme == "sqlite":
		return "", ErrNotShared
	case !hasScheme:
		return odbcURL(dsn, sources)
	case scheme == "odbc":
		return odbcURL(rest, sources)
	case scheme == "mariadb":
		return mysqlURL(readPairs(rest, ";")), nil
	case scheme == "postgresql":
		return conf.Secret(dsn), nil
	case scheme == "pgsql" && strings.HasPrefix(rest, "postgres"):
		return conf.Secret(rest), nil
	case scheme == "pgsql":
		return postgresURL(readConninfo(rest)), nil
	}
	return "", errors.New("core-db-dsn names a kind of database that pbxmate does not know; set ha.database_url")
}

// keywords are the settings of a connection, by their names in lower case.
type keywords map[string]string

func (k keywords) first(names ...string) (value string) {
	for _, name := range names {
		value = cmp.Or(value, k[name])
	}
	return value
}

func (k keywords) host() string     { return k.first("hostaddr", "host", "server", "servername") }
func (k keywords) user() string     { return k.first("uid", "user", "username") }
func (k keywords) password() string { return k.first("pwd", "password") }
func (k keywords) database() string { return k.first("dbname", "database") }

var (
	conninfoPair = regexp.MustCompile(`(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|((?:\\.|[^\s\\])*))`)
	escapedChar  = regexp.MustCompile(`\\(.)`)
)

// readConninfo reads libpq's keyword/value form.
func readConninfo(text string) keywords {
	found := keywords{}
	for _, pair := range conninfoPair.FindAllStringSubmatch(text, -1) {
		found[pair[1]] = escapedChar.ReplaceAllString(pair[2]+pair[3], "$1")
	}
	return found
}

func readPairs(text, separator string) keywords {
	found := keywords{}
	for pair := range strings.SplitSeq(text, separator) {
		name, value, _ := strings.Cut(pair, "=")
		found[strings.ToLower(strings.TrimSpace(name))] = strings.TrimSpace(value)
	}
	return found
}

// odbcURL reads "source:user:password", in which the source is a name in odbc.ini or a connection string.
func odbcURL(dsn, sources string) (conf.Secret, error) {
	source, login, _ := strings.Cut(dsn, ":")
	found := readPairs(dsn, ";")
	if !strings.Contains(source, "=") {
		_, section, _ := strings.Cut(sources, "["+source+"]")
		section, _, _ = strings.Cut(section, "\n[")
		found = readPairs(section, "\n")

		user, password, _ := strings.Cut(login, ":")
		found["uid"] = cmp.Or(user, found.user())
		found["pwd"] = cmp.Or(password, found.password())
	}

	driver := strings.ToLower(found["driver"])
	switch {
	case strings.Contains(driver, "postgres") || strings.Contains(driver, "psql"):
		return postgresURL(found), nil
	case strings.Contains(driver, "my") || strings.Contains(driver, "maria") || strings.Contains(driver, "maodbc"):
		return mysqlURL(found), nil
	}
	return "", fmt.Errorf("%s has no PostgreSQL or MySQL source for core-db-dsn; set ha.database_url", odbcSources)
}

func postgresURL(found keywords) conf.Secret {
	options := keywords{"host": found.host(), "user": found.user(), "password": found.password(), "dbname": found.database()}
	if found["sslmode"] == "verify-full" {
		options["host"] = cmp.Or(found["host"], found.host()) // the certificate has the name
	}
	for _, name := range []string{"port", "options", "sslmode", "sslrootcert", "sslcert", "sslkey", "target_session_attrs"} {
		options[name] = found[name]
	}

	query := url.Values{}
	for name, value := range options {
		if value != "" {
			query.Set(name, value)
		}
	}
	return conf.Secret("postgres:///?" + strings.ReplaceAll(query.Encode(), "+", "%20"))
}

func mysqlURL(found keywords) conf.Secret {
	address := url.URL{
		Scheme: "mysql",
		User:   url.UserPassword(found.user(), found.password()),
		Host:   net.JoinHostPort(found.host(), cmp.Or(found["port"], "3306")),
		Path:   "/" + found.database(),
	}
	if socket := found["socket"]; socket != "" {
		address.RawQuery = url.Values{"socket": {socket}}.Encode()
	}
	return conf.Secret(address.String())
}
