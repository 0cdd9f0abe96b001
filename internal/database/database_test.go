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
		"mysql://u:hunter2@[group]/k":                         "not a URL",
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

func TestPasswordsAreReadAsKamailioReadsThem(t *testing.T) {
	for _, password := range []string{"a^b", "a/b", "12/b", "12?b", "12#b", "a b", "100%", "a@b/c", "a@b?c", `a"<>[]{}|\`, "ü", "a:b", "a^%41"} {
		u, err := parseURL("mysql://me@corp:" + password + "@db:3307/k")
		if err != nil {
			t.Errorf("%s: %v", password, err)
			continue
		}
		if got, _ := u.User.Password(); got != password || u.User.Username() != "me@corp" || u.Host+u.Path != "db:3307/k" {
			t.Errorf("%s: got %s", password, u)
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
