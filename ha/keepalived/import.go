package keepalived

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	maxEntries    = 1024 // addresses, peers and tracked things, together
	maxNotes      = 1000
	passwordBytes = 8
)

// Choice says how to read a file that serves several purposes.
type Choice struct {
	Instance string // by default the first
	ConfigID string // for lines that begin with @; by default the host's name up to its first dot, as in keepalived
}

// converter collects the table, what was left out, and the first mistake.
type converter struct {
	file       *parser
	strict     bool // vrrp_strict
	entryCount int
	table      table
	scripts    map[string]*statement
	devices    []*statement // one for each address, with its dev as the argument
	leftOut    []string
	err        error
}

// Import prints one instance, and names in comments all that it leaves out.
func Import(path string, choice Choice) (string, error) {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	file, err := parseFile(path, cmp.Or(choice.ConfigID, host))
	if err != nil {
		return "", err
	}

	text, err := convert(file, path, choice.Instance)
	if err != nil && file.usesConfigID {
		err = fmt.Errorf("%w\nThe file was read as for the host %q; name another with --config-id", err, file.configID)
	}
	return text, err
}

func convert(file *parser, path, name string) (string, error) {
	c := &converter{
		file: file, leftOut: file.notes, scripts: map[string]*statement{},
		table: table{Version: 2, Preempt: true},
	}

	var instance *statement
	for _, s := range file.statements() {
		switch keyword := s.keyword(); {
		case keyword == "global_defs":
			c.globals(s)
		case keyword == "vrrp_script":
			c.scripts[s.arg()] = s
		case keyword == "vrrp_instance" && instance == nil && (name == "" || name == s.arg()):
			instance = s
		case keyword == "vrrp_instance":
			c.leaveOut(s, "a node runs one instance; add the addresses of %s to this one, or choose it with --instance",
				s.arg())
		default:
			c.leaveOut(s, "")
		}
	}
	if instance == nil {
		return "", fmt.Errorf("%s has no %s", path, strings.TrimSpace("vrrp_instance "+name))
	}

	c.instance(instance)
	if c.err != nil {
		return "", c.err
	}
	return c.print(instance)
}

func (c *converter) globals(block *statement) {
	for _, s := range block.block {
		switch s.keyword() {
		case "vrrp_version":
			c.table.Version = c.number(s)
		case "vrrp_strict":
			c.strict = true
		default:
			c.leaveOut(s, "")
		}
	}
}

func (c *converter) instance(block *statement) {
	c.table.Name = block.arg()
	notifies := map[string]*[]string{
		"notify": &c.table.Notify, "notify_master": &c.table.NotifyMaster, "notify_backup": &c.table.NotifyBackup,
		"notify_fault": &c.table.NotifyFault, "notify_stop": &c.table.NotifyStop,
	}

	var authentication []*statement
	interval, defaultPriority := time.Second, 100
	for _, s := range block.block {
		switch s.keyword() {
		case "interface":
			c.table.Interface = s.arg()
		case "virtual_router_id":
			c.table.RouterID = c.number(s)
		case "priority":
			c.table.Priority = c.number(s)
			if c.table.Priority == 255 {
				c.table.Priority = 254
				c.leaveOut(s, "255 is for an address's owner, and has become 254")
			}
		case "version":
			c.table.Version = c.number(s)
		case "advert_int":
			interval = c.seconds(s)
		case "strict_mode":
			c.strict = !slices.Contains([]string{"off", "false", "no"}, s.arg())
		case "state":
			if s.arg() == "MASTER" {
				defaultPriority = 254
				c.leaveOut(s, "a node always listens before it becomes master")
			}
		case "nopreempt", "preempt":
			c.table.Preempt = s.keyword() == "preempt"
		case "preempt_delay":
			c.table.PreemptDelay = c.seconds(s).String()
		case "unicast_src_ip", "mcast_src_ip":
			c.table.Source = s.arg()
		case "unicast_peer":
			c.table.Peers = append(c.table.Peers, c.entries(s)...)
		case "virtual_ipaddress":
			c.table.Addresses = append(c.table.Addresses, c.entries(s)...)
		case "virtual_ipaddress_excluded":
			c.table.ExtraAddresses = append(c.table.ExtraAddresses, c.entries(s)...)
		case "authentication":
			authentication = append(authentication, s)
		case "track_script":
			c.trackScripts(s)
		case "track_interface":
			names := c.entries(s)
			for _, name := range names {
				c.table.Checks = append(c.table.Checks, check{Link: name})
			}
		default:
			if line := notifies[s.keyword()]; line != nil {
				*line = c.command(s)
			} else {
				c.leaveOut(s, "")
			}
		}
	}

	if c.err != nil {
		return
	}
	c.table.Priority = cmp.Or(c.table.Priority, defaultPriority)
	if len(c.table.Addresses) > 0 && strings.Contains(c.table.Addresses[0], ":") {
		c.table.Version = 3
	}
	if !c.table.Preempt {
		c.table.PreemptDelay = ""
	}
	c.table.Interval = advertised(interval, c.table.Version).String()
	c.placeAddresses()
	if authentication != nil {
		c.authenticate(authentication)
	}
}

// advertised rounds an interval to what the version can say.
func advertised(interval time.Duration, version int) time.Duration {
	if version == 2 {
		return max(interval.Round(time.Second), time.Second)
	}
	return min(interval.Round(10*time.Millisecond), 40950*time.Millisecond)
}

// entries are the first words of a block's lines. Of their options, only dev is carried over.
func (c *converter) entries(block *statement) (list []string) {
	c.entryCount += len(block.block)
	if c.entryCount > maxEntries {
		c.err = cmp.Or(c.err, block.errorf("an instance may list %d addresses, peers and tracked things", maxEntries))
		return nil
	}

	for _, s := range block.block {
		list = append(list, s.keyword())
		options, device := slices.Clone(s.words[1:]), ""
		if i := slices.Index(options, "dev"); i >= 0 && i+1 < len(options) {
			device = options[i+1]
			options = slices.Delete(options, i, i+2)
		}
		if strings.HasPrefix(block.keyword(), "virtual_ipaddress") {
			c.devices = append(c.devices, &statement{file: s.file, line: s.line, words: []string{s.keyword(), device}})
		}
		if len(options) > 0 {
			c.leaveOut(s, "it is there without %q", strings.Join(options, " "))
		}
	}
	return list
}

// placeAddresses leaves out those on another interface than the first, which would be wrong on that one.
func (c *converter) placeAddresses() {
	for i, s := range c.devices {
		device := cmp.Or(s.arg(), c.table.Interface)
		if i == 0 && device != c.table.Interface {
			c.table.AddressInterface, c.table.Announce = device, true
		} else if device != cmp.Or(c.table.AddressInterface, c.table.Interface) {
			c.leaveOut(s, "it is on %s, and all addresses must be on one interface", device)
			same := func(address string) bool { return address == s.keyword() }
			c.table.Addresses = slices.DeleteFunc(c.table.Addresses, same)
			c.table.ExtraAddresses = slices.DeleteFunc(c.table.ExtraAddresses, same)
		}
	}
}

// authenticate sets a password only where keepalived sends one.
func (c *converter) authenticate(blocks []*statement) {
	var kind, password string
	block := blocks[len(blocks)-1]
	for _, each := range blocks {
		for _, s := range each.block {
			switch {
			case s.keyword() == "auth_pass":
				password = s.arg()
			case s.keyword() == "auth_type" && (s.arg() == "PASS" || s.arg() == "AH"):
				kind = s.arg()
			default:
				c.leaveOut(&statement{file: s.file, line: s.line, words: block.words}, "keepalived ignores this line of it")
			}
		}
	}

	switch {
	case c.table.Version == 3:
		c.leaveOut(block, "version 3 has none, in keepalived too")
	case c.strict:
		c.leaveOut(block, "keepalived sends none in strict mode")
	case kind == "":
		c.leaveOut(block, "keepalived sends none without auth_type PASS")
	case kind == "AH":
		c.leaveOut(block, "AH is not supported; change the other node to PASS before you pair the two")
	default:
		c.table.Password = password
		c.requireUTF8(block, "password", string([]rune(password)[:min(passwordBytes, utf8.RuneCountInString(password))]))
	}
}

// requireUTF8 is for a value whose exact bytes matter, since TOML can hold no others.
func (c *converter) requireUTF8(s *statement, what, value string) {
	if !utf8.ValidString(value) || strings.ContainsFunc(value, func(r rune) bool { return c.file.mended[r] }) {
		c.err = cmp.Or(c.err, s.errorf("the %s has a byte that is not UTF-8; change it to ASCII on both nodes", what))
	}
}

func (c *converter) trackScripts(block *statement) {
	names := c.entries(block)
	for _, name := range names {
		script := c.scripts[name]
		if script == nil {
			c.leaveOut(block, "there is no vrrp_script %s", name)
			continue
		}

		added := check{Name: name, Interval: "1s", Rise: 1, Fall: 1}
		if name == "freeswitch" { // the built-in check's name
			added.Name += " script"
		}

		for _, s := range script.block {
			switch s.keyword() {
			case "script":
				added.Command = c.command(s)
			case "interval":
				added.Interval = c.seconds(s).String()
			case "timeout":
				added.Timeout = c.seconds(s).String()
			case "rise":
				added.Rise = c.number(s)
			case "fall":
				added.Fall = c.number(s)
			case "weight":
				c.leaveOut(s, "a failed check makes the node unfit, whatever its weight")
			default:
				c.leaveOut(s, "")
			}
		}
		added.Timeout = cmp.Or(added.Timeout, added.Interval)
		c.table.Checks = append(c.table.Checks, added)
	}
}

func (c *converter) command(s *statement) []string {
	parts := splitCommand(s.text)
	if len(parts) < 2 {
		return nil
	}
	if len(parts) > 2 {
		c.leaveOut(s, "it runs as pbxmate's user, without %q", strings.Join(parts[2:], " "))
	}

	words := splitCommand(parts[1])
	c.requireUTF8(s, "command", strings.Join(words, " "))
	isShellOperator := func(word string) bool { return slices.Contains([]string{"&&", "||", "|", ">", ";"}, word) }
	if slices.ContainsFunc(words, isShellOperator) {
		return []string{"/bin/sh", "-c", parts[1]}
	}
	return words
}

func (c *converter) number(s *statement) int {
	n, err := strconv.Atoi(s.arg())
	if err != nil {
		c.err = cmp.Or(c.err, s.errorf("%s needs a whole number, not %q", s.keyword(), s.arg()))
	}
	return n
}

func (c *converter) seconds(s *statement) time.Duration {
	length, err := time.ParseDuration(s.arg() + "s")
	if _, notNumber := strconv.ParseFloat(s.arg(), 64); err != nil || notNumber != nil {
		c.err = cmp.Or(c.err, s.errorf("%s needs a number of seconds, not %q", s.keyword(), s.arg()))
	}
	return length
}

// leaveOut names a statement by its keyword alone, since its value may be a password.
func (c *converter) leaveOut(s *statement, format string, args ...any) {
	if len(c.leftOut) >= maxNotes {
		return
	}
	note := s.errorf("%s", s.keyword()).Error()
	if format != "" {
		note += ": " + fmt.Sprintf(format, args...)
	}
	c.leftOut = append(c.leftOut, note)
}
