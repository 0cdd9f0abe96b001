package database

import (
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

func TestURLs(t *testing.T) {
	for address, want := range map[conf.Secret]string{
		"mysql://u:hunter2@db/kamailio":                       "",
		"mariadb://u:hunter2%2F@[::1]:3307/k?tls=true":        "",
		"mysql://u:p@ss@/k?socket=/run/mysqld/mysqld.sock":    "",
		"pgsql://u:hunter2@db/fusionpbx?sslmode=disable":      "",
		"postgres:///fusionpbx?host=/run/postgresql":          "",
		"mysql://u:hunter2@db":                                "no database is named",
		"mysql://u:hunter2@db/k?colour=red":                   `"colour" is not known`,
		"mysql://u:hunter2@db/k?tls=maybe":                    "tls is not valid",
		"mysql://u:hunter2/x@db/k":                            "%-escapes",
		"mysql://u:12/hunter2@db/k":                           "%-escapes",
		"mysql://u:12?hunter2@db/k":                           "%-escapes",
		"postgres://u:12#hunter2@db/k":                        "%-escapes",
		"postgres://u@db/k?password=hunter2&sslmode=sometime": "sslmode is invalid",
		"u:hunter2@tcp(db)/k":                                 "not a URL",
		"sqlite:///hunter2":                                   "not a known kind",
	} {
		got := ""
		if err := Check(address); err != nil {
			got = err.Error()
		}
		if (got == "") != (want == "") || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %q, want %q", address.Reveal(), got, want)
		}
	}
}

func TestTableNames(t *testing.T) {
	for name, want := range map[string]bool{"uacreg": true, "sip.uac_2": true, "": false, "a; drop table b": false, "a\n": false} {
		if IsTableName(name) != want {
			t.Errorf("%q: want %v", name, want)
		}
	}
}
