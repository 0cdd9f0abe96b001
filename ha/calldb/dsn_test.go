package calldb

import (
	"context"
	"errors"
	"strings"
	"testing"
)

const odbcINI = `[pg]
Driver = PostgreSQL Unicode
Servername = db
Database = fs
UserName = file
Password = s3cret
[my]
Driver = /usr/lib/libmaodbc.so
SERVER = db
PORT = 3307
DATABASE = fs
[other]
Driver = FreeTDS
`

func TestEachFormOfDSNGivesItsURL(t *testing.T) {
	for dsn, want := range map[string]string{
		`pgsql://hostaddr=192.0.2.1 dbname=fs user=u password='a \'b&c' options='-c client_min_messages=NOTICE'`: "postgres:///?dbname=fs&host=192.0.2.1&options=-c%20client_min_messages%3DNOTICE&password=a%20%27b%26c&user=u",

		"pgsql://host=db dbname=fs password=''":                        "postgres:///?dbname=fs&host=db",
		"pgsql://host=db hostaddr=192.0.2.1 sslmode=verify-full":       "postgres:///?host=db&sslmode=verify-full",
		"pgsql://postgresql://u:p@db/fs":                               "postgresql://u:p@db/fs",
		"mariadb://Server=db;Database=fs;Uid=u;Pwd=p@ss;":              "mysql://u:p%40ss@db:3306/fs",
		"odbc://DRIVER=mysql;SERVER=db;UID=u;PWD=p;DATABASE=fs;PORT=1": "mysql://u:p@db:1/fs",
		"pg::":          "postgres:///?dbname=fs&host=db&password=s3cret&user=file",
		"odbc://my:u:p": "mysql://u:p@db:3307/fs",
	} {
		got, err := urlOf(dsn, odbcINI)
		if err != nil || string(got) != want {
			t.Errorf("%s gave %s, %v", dsn, string(got), err)
		}
	}
}

func TestADSNThatCannotBeUsedIsNotQuoted(t *testing.T) {
	for _, dsn := range []string{"other:u:s3cret", "missing:u:s3cret", "oracle://u:s3cret@db"} {
		_, err := urlOf(dsn, odbcINI)
		if err == nil || strings.Contains(err.Error(), "s3cret") || !strings.Contains(err.Error(), "ha.database_url") {
			t.Errorf("%s gave %v", dsn, err)
		}
	}
}

func TestAFileIsNotShared(t *testing.T) {
	for _, settings := range []string{"", `<param name="core-db-dsn" value="sqlite:///dev/shm/core.db">`, `<param name="core-db-dsn" value="/dev/shm/core.db">`} {
		_, err := Find(t.Context(), func(context.Context, string) (string, error) { return settings, nil })
		if !errors.Is(err, ErrNotShared) {
			t.Errorf("%s gave %v", settings, err)
		}
	}
}

func TestTheSettingIsFoundHoweverItIsWritten(t *testing.T) {
	for _, settings := range []string{
		`<param name="core-db-dsn" value="pgsql://host=db password=&apos;a&amp;b&apos;"></param>`,
		`<param value="pgsql://host=db password='a&amp;b'" name="Core-DB-DSN"></param>`,
		`<param name="core-db-dsn" value="pgsql://host=db password=a&amp;b"/><param name="core-db-dsn" value=""/>`,
	} {
		got, err := Find(t.Context(), func(context.Context, string) (string, error) { return settings, nil })
		if got != "postgres:///?host=db&password=a%26b" {
			t.Errorf("%s gave %s, %v", settings, string(got), err)
		}
	}
}

func FuzzDSN(f *testing.F) {
	f.Add("pgsql://host=db password='a\\'", odbcINI)
	f.Add("my:u:p", odbcINI)
	f.Fuzz(func(t *testing.T, dsn, sources string) {
		if got, err := urlOf(dsn, sources); (got == "") == (err == nil) {
			t.Errorf("got %q, %v", string(got), err)
		}
	})
}
