package cluster

import (
	"cmp"
	"time"

	"github.com/redis/go-redis/v9"

	"pbxmate/internal/conf"
)

// Settings is the [cluster] table.
type Settings struct {
	Redis       conf.Secret   `toml:"redis"`
	RedisFile   string        `toml:"redis_file"`
	KeyPrefix   string        `toml:"key_prefix"`
	Timeout     conf.Duration `toml:"timeout"`
	NodeTimeout conf.Duration `toml:"node_timeout"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	const second = conf.Duration(time.Second)
	c.Secret("redis", &s.Redis, s.RedisFile)
	// The library's error would quote the password.
	if _, err := redis.ParseURL(s.Redis.Reveal()); err != nil {
		c.Key("redis").Errorf(`missing, or not a Redis URL; ` +
			`write it like "redis://:password@host:6379/0", "rediss://host" or "unix:///run/redis.sock"`)
	}
	s.KeyPrefix = cmp.Or(s.KeyPrefix, "pbxmate:")
	conf.Range(c.Key("timeout"), &s.Timeout, second/2, second/100, 10*second)
	conf.Range(c.Key("node_timeout"), &s.NodeTimeout, 10*second, second, 600*second)
}
