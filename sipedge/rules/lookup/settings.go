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
	conf.Range(c.Key("timeout"), &s.Timeout, conf.Duration(time.Second), conf.Duration(time.Millisecond), conf.Duration(30*time.Second))
	l := &Lookup{timeout: s.Timeout.Std(), lifetime: s.Cache.Std(), entries: map[string]*entry{}}
	switch sql, preferences, url := s.SQL != "", s.Preferences != nil, s.URL != ""; {
	case url && !sql && !preferences:
		l.source = httpSource{s.Settings.Compile(c)}
		return l
	case sql && !preferences && !url:
		l.source = sqlSource{query: compileQuery(c.Key("sql"), s.SQL)}
	case preferences && !sql && !url:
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
