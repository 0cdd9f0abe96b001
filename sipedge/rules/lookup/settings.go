package lookup

import (
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/rules/web"
)

// Settings says where a lookup's attributes come from.
type Settings struct {
	SQL         string       `toml:"sql"`
	Preferences *Preferences `toml:"preferences"`
	web.Settings
	Timeout conf.Duration `toml:"timeout"`
	Cache   conf.Duration `toml:"cache"`
}

// Preferences picks rows of Kamailio's usr_preferences table.
type Preferences struct {
	Table    string `toml:"table"`
	Username string `toml:"username"`
	Domain   string `toml:"domain"`
	UUID     string `toml:"uuid"`
}

// Compile reports mistakes, and makes the lookup, with an empty cache.
func (s *Settings) Compile(c conf.Checker, hasDatabase bool) *Lookup {
	const second, millisecond = conf.Duration(time.Second), conf.Duration(time.Millisecond)
	conf.Range(c.Key("timeout"), &s.Timeout, second, millisecond, 30*second)
	l := newLookup(s.Timeout.Std(), s.Cache.Std())

	hasSQL, hasPreferences, hasURL := s.SQL != "", s.Preferences != nil, s.URL != ""
	switch {
	case hasURL && !hasSQL && !hasPreferences:
		l.source = httpSource{service: s.Settings.Compile(c)}
		return l
	case hasSQL && !hasPreferences && !hasURL:
		l.source = sqlSource{query: compileQuery(c.Key("sql"), s.SQL)}
	case hasPreferences && !hasSQL && !hasURL:
		at := c.Key("preferences")
		l.source = sqlSource{query: compileQuery(at, s.Preferences.query(at)), rowIsAttribute: true}
	default:
		c.Errorf("a lookup has one source; set just one of sql, url and preferences")
		return l
	}

	if !hasDatabase {
		c.Errorf("there is no database to ask; add [database] with its url")
	}
	if s.Token != "" || s.TokenFile != "" {
		c.Errorf("a token is only sent to a url; remove it")
	}
	return l
}

func compileQuery(c conf.Checker, text string) *template.SQL {
	query, err := template.ParseSQL(text)
	if err != nil {
		c.Errorf("%v", err)
	}
	return query
}
