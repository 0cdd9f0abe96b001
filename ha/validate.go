package ha

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"pbxmate/ha/command"
	"pbxmate/internal/conf"
	"pbxmate/internal/database"
)

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker, withFreeSWITCH bool) {
	s.Name = cmp.Or(s.Name, "pbxmate")
	s.validateAddresses(c)
	s.validateHosts(c)
	s.validateVRRP(c)
	s.validateChecks(c)
	s.validateCalls(c, withFreeSWITCH)
	s.validateRoles(c, withFreeSWITCH)
	s.validateClaim(c)

	if s.Lease != nil {
		at := c.Key("lease")
		at.Secret("url", &s.Lease.URL, s.Lease.URLFile)
		if err := database.Check(s.Lease.URL); err != nil {
			at.Key("url").Errorf("%v", err)
		}
		conf.Range(at.Key("duration"), &s.Lease.Duration, max(2*second, 6*s.Interval), max(second, 6*s.Interval), 3600*second)
	}

	for key, line := range map[string]command.Line{
		"notify": s.Notify, "notify_master": s.NotifyMaster, "notify_backup": s.NotifyBackup,
		"notify_fault": s.NotifyFault, "notify_stop": s.NotifyStop, "demotion_command": s.DemotionCommand,
		"claim_command": s.ClaimCommand, "verify_command": s.VerifyCommand,
	} {
		validateCommand(c.Key(key), line)
	}
}

const (
	millisecond = conf.Duration(time.Millisecond)
	second      = conf.Duration(time.Second)
)

func (s *Settings) validateAddresses(c conf.Checker) {
	if s.Interface == "" {
		c.Key("interface").Errorf(`missing; name the interface that the two nodes share, like "eth0"`)
	}
	s.AddressInterface = cmp.Or(s.AddressInterface, s.Interface)
	if s.Announce == nil {
		s.Announce = new(s.AddressInterface == s.Interface)
	}

	switch floating := s.FloatingAddrs(); {
	case len(s.Addresses) == 0:
		c.Key("addresses").Errorf(`missing; list the floating addresses, like ["192.0.2.10/24"]`)
	case len(s.advertised()) == 0:
		c.Key("addresses").Errorf("none is of the peers' family; VRRP needs one to advertise")
	case len(s.advertised()) > 64:
		c.Key("addresses").Errorf("an advert holds 64; move the rest to extra_addresses")
	default:
		for i, address := range floating {
			if slices.Contains(floating[:i], address) {
				c.Key("addresses").Errorf("%s is listed twice; remove one", address)
			}
		}
	}
}

// validateHosts checks the addresses that stay with their hosts.
func (s *Settings) validateHosts(c conf.Checker) {
	advertised := s.advertised()
	otherFamily := func(host Host) bool {
		return host.IsValid() && len(advertised) > 0 && host.Is4() != advertised[0].Is4()
	}

	others := map[string][]Host{"peers": s.Peers, "source": {s.Source}}
	if s.Witnesses != nil {
		others["witnesses"] = *s.Witnesses
	}
	for key, hosts := range others {
		for _, host := range hosts {
			if slices.Contains(s.FloatingAddrs(), host.Addr) {
				c.Key(key).Errorf("%s is a floating address; use an address that stays with its host", host)
			} else if key != "witnesses" && otherFamily(host) {
				c.Key(key).Errorf("%s is not of the same family as %s; VRRP runs over IPv4 or IPv6, not both",
					host, advertised[0])
			}
		}
	}
}

func (s *Settings) validateVRRP(c conf.Checker) {
	if s.RouterID == 0 {
		c.Key("router_id").Errorf("missing; give both nodes the same number from 1 to 255, unused on this network")
	}
	conf.Range(c.Key("router_id"), &s.RouterID, 1, 1, 255)
	conf.Range(c.Key("priority"), &s.Priority, 100, 1, 254)
	conf.Range(c.Key("version"), &s.Version, 3, 2, 3)
	conf.Range(c.Key("hello_port"), &s.HelloPort, 8781, 1, 65535)
	conf.OneOf(c.Key("checksum"), &s.Checksum, ChecksumKeepalived, ChecksumRFC9568)
	c.Secret("password", &s.Password, s.PasswordFile)

	unit := 10 * millisecond
	if s.Version == 2 {
		unit = second
		conf.Range(c.Key("interval"), &s.Interval, second, second, 255*second)
		if advertised := s.advertised(); len(advertised) > 0 && advertised[0].Is6() {
			c.Key("version").Errorf("version 2 has no IPv6; use version 3")
		}
	} else {
		conf.Range(c.Key("interval"), &s.Interval, 50*millisecond, 20*millisecond, 40950*millisecond)
		if s.Password != "" {
			c.Key("password").Errorf("version 3 has no password; remove it, or set version = 2")
		}
	}

	if s.Interval%unit != 0 {
		c.Key("interval").Errorf("version %d cannot advertise %s; use a multiple of %s", s.Version, s.Interval, unit)
	}
	if s.PreemptDelay != 0 && !s.Preempt {
		c.Key("preempt_delay").Errorf("it has no effect; set preempt = true, or remove it")
	}
}

func (s *Settings) validateChecks(c conf.Checker) {
	s.Health.validate(c.Key("health"), TimingSettings{Interval: 250 * millisecond, Timeout: second, Rise: 2, Fall: 2})
	names := []string{freeswitchCheck}
	for i := range s.Checks {
		check, at := &s.Checks[i], c.Key("check").Index(i)
		check.validate(at, s.Health)

		var subjects []string
		if check.SIP != nil {
			subjects = append(subjects, "sip "+check.SIP.Address.String())
			if slices.Contains(s.FloatingAddrs(), check.SIP.Address.Addr()) {
				at.Key("sip").Errorf("from the standby, the floating address reaches the master; use an address of this node's own")
			}
		}
		if len(check.Command) > 0 {
			subjects = append(subjects, check.Command[0])
			validateCommand(at.Key("command"), check.Command)
		}
		if check.Link != "" {
			subjects = append(subjects, "link "+check.Link)
		}
		if len(subjects) != 1 {
			at.Errorf("a check does one thing; set exactly one of sip, command and link")
			continue
		}

		check.Name = cmp.Or(check.Name, subjects[0])
		if slices.Contains(names, check.Name) {
			at.Key("name").Errorf("%q is taken; give this check a name of its own", check.Name)
		}
		names = append(names, check.Name)
	}
}

func (t *TimingSettings) validate(c conf.Checker, defaults TimingSettings) {
	conf.Range(c.Key("interval"), &t.Interval, defaults.Interval, 20*millisecond, 3600*second)
	conf.Range(c.Key("timeout"), &t.Timeout, defaults.Timeout, 20*millisecond, 3600*second)
	conf.Range(c.Key("rise"), &t.Rise, defaults.Rise, 1, 1000)
	conf.Range(c.Key("fall"), &t.Fall, defaults.Fall, 1, 1000)
}

func (s *Settings) validateCalls(c conf.Checker, withFreeSWITCH bool) {
	if s.Recover == nil {
		s.Recover = new(withFreeSWITCH)
	}
	s.BridgeAudio = cmp.Or(s.BridgeAudio, new(*s.Recover))
	s.BridgeRecorded = cmp.Or(s.BridgeRecorded, new(true))
	conf.Range(c.Key("recover_timeout"), &s.RecoverTimeout, 60*second, second, 3600*second)

	if s.DatabaseURL != "" || s.DatabaseURLFile != "" {
		c.Secret("database_url", &s.DatabaseURL, s.DatabaseURLFile)
		if err := database.Check(s.DatabaseURL); err != nil {
			c.Key("database_url").Errorf("%v", err)
		}
	}

	keys := map[string]bool{"profiles": len(s.Profiles) > 0, "recover": *s.Recover, "on_demotion": s.OnDemotion != ""}
	for key, used := range keys {
		if used && !withFreeSWITCH {
			c.Key(key).Errorf("it needs the event socket; add a [freeswitch] table, or remove this key")
		}
	}
	conf.OneOf(c.Key("on_demotion"), &s.OnDemotion, DemotionKill, DemotionCommand, DemotionKeep)
	if (s.OnDemotion == DemotionCommand) != (len(s.DemotionCommand) > 0) {
		c.Key("demotion_command").Errorf(`it goes with on_demotion = "command"; set both or neither`)
	}
}

var moduleName = regexp.MustCompile(`^mod_\w+$`)

func (s *Settings) validateRoles(c conf.Checker, withFreeSWITCH bool) {
	if s.QuietStandby == nil {
		s.QuietStandby = new(true)
	}
	if s.SwitchoverWait == nil {
		s.SwitchoverWait = new(15 * second)
	}
	if *s.SwitchoverWait < 0 || *s.SwitchoverWait > 300*second {
		c.Key("switchover_wait").Errorf(`it must be from "0s" to "5m"`)
	}

	at := c.Key("master_modules")
	if len(s.MasterModules) > 0 && !withFreeSWITCH {
		at.Errorf("it needs the event socket; add a [freeswitch] table, or remove this key")
	}
	for _, module := range s.MasterModules {
		if !moduleName.MatchString(module) {
			at.Errorf(`%q is not a module's name; write it like "mod_callcenter"`, module)
		} else if slices.Contains([]string{"mod_sofia", "mod_event_socket", "mod_commands"}, module) {
			at.Errorf("a standby needs %s; remove it from this list", module)
		}
	}
}

func (s *Settings) validateClaim(c conf.Checker) {
	conf.Range(c.Key("claim_timeout"), &s.ClaimTimeout, 10*second, 100*millisecond, 300*second)
	conf.Range(c.Key("verify_interval"), &s.VerifyInterval, 30*second, 100*millisecond, 3600*second)
	if len(s.VerifyCommand) > 0 && len(s.ClaimCommand) == 0 {
		c.Key("verify_command").Errorf("it checks what claim_command did; set that too, or remove this key")
	}
}

func validateCommand(c conf.Checker, line command.Line) {
	if len(line) == 0 {
		return
	}

	_, err := os.Stat(line[0])
	hasArguments := err != nil && strings.Contains(line[0], " ")
	if line[0] == "" || hasArguments {
		c.Errorf(`the first item is not a program; give each argument apart, like ["/usr/bin/logger", "-t", "ha"]`)
	} else if strings.Contains(line[0], "/") {
		line[0], _ = filepath.Abs(c.Path(line[0]))
	}
}
