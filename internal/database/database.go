// Package database opens MySQL, MariaDB and PostgreSQL by URL.
package database

import (
	"cmp"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"pbxmate/internal/conf"
)

const connectTimeout = 5 * time.Second

// Dialect is a family of servers.
type Dialect string

// The dialects.
const (
	MySQL    Dialect = "mysql"
	Postgres Dialect = "postgres"
)

// DB is a pool of connections, which are made when they are first needed.
type DB struct {
	*sql.DB
	Dialect Dialect
}

// Open makes a pool without connecting. Its errors never quote the password.
func Open(address conf.Secret) (*DB, error) {
	dialect, connector, err := parse(address)
	if err != nil {
		return nil, err
	}

	db := sql.OpenDB(connector)
	db.SetMaxOpenConns(8)
	db.SetMaxIdleConns(8)
	db.SetConnMaxIdleTime(5 * time.Minute)
	return &DB{DB: db, Dialect: dialect}, nil
}

// Check reports what Open would refuse.
func Check(address conf.Secret) error {
	_, _, err := parse(address)
	return err
}

// Placeholder is how a query refers to its nth argument, counted from 1.
func (d Dialect) Placeholder(n int) string {
	if d == Postgres {
		return "$" + strconv.Itoa(n)
	}
	return "?"
}

// NowMillis is the SQL for the database's clock, in milliseconds. Nodes that go by it need not agree on the time.
func (d Dialect) NowMillis() string {
	if d == Postgres {
		return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT)"
	}
	return "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)"
}

var tableName = regexp.MustCompile(`^[A-Za-z_]\w*(\.[A-Za-z_]\w*)?$`)

// IsTableName reports whether name, or schema.name, can stand in a query as it is.
func IsTableName(name string) bool { return tableName.MatchString(name) }

func parse(address conf.Secret) (Dialect, driver.Connector, error) {
	u, err := parseURL(strings.TrimSpace(address.Reveal()))
	if err != nil {
		return "", nil, err
	}

	switch u.Scheme {
	case "mysql", "mariadb":
		connector, err := mysqlConnector(u)
		return MySQL, connector, err
	case "postgres", "postgresql", "pgsql":
		connector, err := postgresConnector(u)
		return Postgres, connector, err
	}
	return "", nil, errors.New(`not a known kind of database; start it with "mysql://" or "postgres://"`)
}

// literalAccount is a URL as Kamailio cuts it (parse_db_url in db_id.c): the password ends at the last @.
var literalAccount = regexp.MustCompile(`^(\w+://)([^:/?]*)(?::(.*))?@([^@]*)$`)

// parseURL reads a valid URL with its %-escapes, and any other as Kamailio does, which knows no escapes.
func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err == nil && u.Opaque == "" && !hasStrayAt(u) {
		return u, nil
	}

	if parts := literalAccount.FindStringSubmatch(text); parts != nil {
		u, err = url.Parse(parts[1] + parts[4])
		if err == nil {
			u.User = url.UserPassword(parts[2], parts[3])
			return u, nil
		}
	}
	return nil, errors.New(`not a URL; write it like "mysql://user:password@host:3306/database"`)
}

// hasStrayAt finds an @ beyond the host, which means that a character of the password was taken for the host's end.
func hasStrayAt(u *url.URL) bool {
	if strings.Contains(u.Path+u.Fragment, "@") {
		return true
	}
	beforeAt, _, found := strings.Cut(u.RawQuery, "@")
	inOption := u.User != nil && strings.Contains(beforeAt, "=")
	return found && !inOption
}

func mysqlConnector(u *url.URL) (driver.Connector, error) {
	config := mysql.NewConfig()
	config.User = u.User.Username()
	config.Passwd, _ = u.User.Password()
	config.Net = "tcp"
	config.Addr = net.JoinHostPort(cmp.Or(u.Hostname(), "localhost"), cmp.Or(u.Port(), "3306"))
	config.Timeout = connectTimeout
	config.Logger = &mysql.NopLogger{} // every failure is also returned

	config.DBName = strings.TrimPrefix(u.Path, "/")
	if config.DBName == "" {
		return nil, errors.New(`no database is named; add it after the host, as in "mysql://user:password@host/kamailio"`)
	}

	options := u.Query()
	for name := range options {
		switch name {
		case "socket":
			config.Net = "unix"
			config.Addr = options.Get(name)
		case "tls":
			config.TLSConfig = options.Get(name)
		default:
			return nil, fmt.Errorf(`the option %q is not known; use "socket" or "tls"`, name)
		}
	}

	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, errors.New(`the option tls is not valid; use "true", "preferred", "skip-verify" or "false"`)
	}
	return connector, nil
}

func postgresConnector(u *url.URL) (driver.Connector, error) {
	u.Scheme = "postgres"
	config, err := pgx.ParseConfig(u.String())
	if err != nil {
		// The outer error quotes the URL.
		return nil, fmt.Errorf("%w; correct the options after the ?", cmp.Or(errors.Unwrap(err), errors.New("not valid")))
	}

	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, connectTimeout)
	// A prepared statement would break behind PgBouncer, and when a table gains a column.
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	return stdlib.GetConnector(*config), nil
}
