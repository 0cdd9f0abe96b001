package ha

import (
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

type file struct {
	HA             Settings `toml:"ha"`
	withFreeSWITCH bool
}

func (f *file) Validate(c conf.Checker) { f.HA.Validate(c.Key("ha"), f.withFreeSWITCH) }

func TestMistakesNameTheirKeyAndFix(t *testing.T) {
	const valid = "interface = \"eth0\"\nrouter_id = 15\naddresses = [\"192.0.2.10/24\"]\n"
	for table, want := range map[string]string{
		"":                          "ha.router_id: missing",
		`addresses = ["224.0.0.1"]`: "is not a host's address",
		"version = 2\naddresses = ['fd00::1/64']":             "version 2 has no IPv6",
		valid + `peers = ["node2"]`:                           "write it in numbers",
		valid + `peers = ["192.0.2.10"]`:                      "is a floating address",
		valid + `peers = ["fd00::1"]`:                         "none is of the peers' family",
		valid + `witnesses = ["127.0.0.1"]`:                   "is not a host's address",
		valid + `extra_addresses = ["192.0.2.10"]`:            "listed twice",
		valid + `password = "x"`:                              "set version = 2",
		valid + `interval = "105ms"`:                          "multiple of 10ms",
		valid + "version = 2\ninterval = '100ms'":             "ha.interval: 100ms is out of range",
		valid + `priority = 255`:                              "use 1 to 254",
		valid + `profiles = ["internal"]`:                     "add a [freeswitch] table",
		valid + `notify = ["/bin/notify now"]`:                "give each argument apart",
		valid + `demotion_command = ["true"]`:                 "set both or neither",
		valid + "[[ha.check]]\nrise = 1":                      "exactly one of",
		valid + "[[ha.check]]\nsip = 'sip:192.0.2.10'":        "reaches the master",
		valid + "[ha.lease]\nurl = 'redis://me:hunter2@host'": "ha.lease.url",
	} {
		err := conf.Decode("f", []byte("[ha]\n"+table), new(file))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngave %v, want %q", table, err, want)
		}
	}
}
