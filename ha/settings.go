package ha

import (
	"fmt"
	"net/netip"
	"slices"

	"pbxmate/ha/address"
	"pbxmate/ha/command"
	"pbxmate/ha/election"
	"pbxmate/ha/health"
	"pbxmate/ha/vrrp"
	"pbxmate/internal/conf"
)

// Settings is the [ha] table. docs/reference/ha.toml explains each key.
type Settings struct {
	Name             string     `toml:"name"`
	Interface        string     `toml:"interface"`
	Addresses        []Floating `toml:"addresses"`
	ExtraAddresses   []Floating `toml:"extra_addresses"`
	AddressInterface string     `toml:"address_interface"`
	Announce         *bool      `toml:"announce"`

	RouterID     int           `toml:"router_id"`
	Priority     int           `toml:"priority"`
	Preempt      bool          `toml:"preempt"`
	PreemptDelay conf.Duration `toml:"preempt_delay"`
	Version      int           `toml:"version"`
	Interval     conf.Duration `toml:"interval"`
	Password     conf.Secret   `toml:"password"`
	PasswordFile string        `toml:"password_file"`
	Checksum     Checksum      `toml:"checksum"`
	Peers        []Host        `toml:"peers"`
	Source       Host          `toml:"source"`
	HelloPort    int           `toml:"hello_port"`
	Witnesses    *[]Host       `toml:"witnesses"` // nil means the gateway

	Profiles []string        `toml:"profiles"`
	Health   TimingSettings  `toml:"health"`
	Checks   []CheckSettings `toml:"check"`
	Lease    *LeaseSettings  `toml:"lease"`

	Recover         *bool          `toml:"recover"`
	RecoverTimeout  conf.Duration  `toml:"recover_timeout"`
	BridgeAudio     *bool          `toml:"bridge_audio"`
	BridgeRecorded  *bool          `toml:"bridge_recorded"`
	DatabaseURL     conf.Secret    `toml:"database_url"`
	DatabaseURLFile string         `toml:"database_url_file"`
	OnDemotion      Demotion       `toml:"on_demotion"`
	DemotionCommand command.Line   `toml:"demotion_command"`
	QuietStandby    *bool          `toml:"quiet_standby"`
	MasterModules   []string       `toml:"master_modules"`
	SwitchoverWait  *conf.Duration `toml:"switchover_wait"`

	ClaimCommand   command.Line  `toml:"claim_command"`
	VerifyCommand  command.Line  `toml:"verify_command"`
	ClaimTimeout   conf.Duration `toml:"claim_timeout"`
	VerifyInterval conf.Duration `toml:"verify_interval"`

	Notify       command.Line `toml:"notify"`
	NotifyMaster command.Line `toml:"notify_master"`
	NotifyBackup command.Line `toml:"notify_backup"`
	NotifyFault  command.Line `toml:"notify_fault"`
	NotifyStop   command.Line `toml:"notify_stop"`
}

// TimingSettings is [ha.health], and the same keys of one check.
type TimingSettings struct {
	Interval conf.Duration `toml:"interval"`
	Timeout  conf.Duration `toml:"timeout"`
	Rise     int           `toml:"rise"`
	Fall     int           `toml:"fall"`
}

// CheckSettings is one [[ha.check]].
type CheckSettings struct {
	Name    string            `toml:"name"`
	SIP     *health.SIPTarget `toml:"sip"`
	Command command.Line      `toml:"command"`
	Link    string            `toml:"link"`
	TimingSettings
}

// LeaseSettings is [ha.lease].
type LeaseSettings struct {
	URL      conf.Secret   `toml:"url"`
	URLFile  string        `toml:"url_file"`
	Duration conf.Duration `toml:"duration"`
}

// Checksum is the form of a version 3 advert's checksum on IPv4.
type Checksum string

// Demotion is what a node does with calls that it has lost.
type Demotion string

// The choices for checksum and on_demotion.
const (
	ChecksumKeepalived Checksum = "keepalived"
	ChecksumRFC9568    Checksum = "rfc9568"

	DemotionKill    Demotion = "kill"
	DemotionCommand Demotion = "command"
	DemotionKeep    Demotion = "keep"
)

// Floating is written as "192.0.2.10/24". Without a length it is a host address.
type Floating struct{ netip.Prefix }

// UnmarshalText keeps the host bits.
func (f *Floating) UnmarshalText(text []byte) (err error) {
	f.Prefix, err = netip.ParsePrefix(string(text))
	if err != nil {
		host, _ := netip.ParseAddr(string(text))
		f.Prefix = netip.PrefixFrom(host, host.BitLen())
	}

	if !f.IsValid() || f.Bits() == 0 || !isUnicast(f.Addr()) {
		return fmt.Errorf(`%q is not a host's address; write it like "192.0.2.10/24"`, text)
	}
	return nil
}

// Host is a numeric address. Failover must work when DNS does not.
type Host struct{ netip.Addr }

// UnmarshalText refuses addresses that no other host can have.
func (h *Host) UnmarshalText(text []byte) error {
	h.Addr, _ = netip.ParseAddr(string(text))
	if !isUnicast(h.Addr) {
		return fmt.Errorf(`%q is not a host's address; write it in numbers, like "192.0.2.12"`, text)
	}
	return nil
}

func isUnicast(host netip.Addr) bool {
	return (host.IsGlobalUnicast() || host.IsLinkLocalUnicast()) && host.Zone() == "" && !host.Is4In6()
}

func (s *Settings) prefixes() (all []netip.Prefix) {
	for _, floating := range slices.Concat(s.Addresses, s.ExtraAddresses) {
		all = append(all, floating.Prefix)
	}
	return all
}

// FloatingAddrs lists every address that moves, advertised or not. The settings may be nil.
func (s *Settings) FloatingAddrs() (all []netip.Addr) {
	if s == nil {
		return nil
	}
	for _, prefix := range s.prefixes() {
		all = append(all, prefix.Addr())
	}
	return all
}

// advertised are the addresses of the family that VRRP runs over: that of the peers, or else of the first.
func (s *Settings) advertised() (list []netip.Addr) {
	for _, floating := range s.Addresses {
		family := s.Addresses[0].Addr()
		if len(s.Peers) > 0 {
			family = s.Peers[0].Addr
		}
		if floating.Addr().Is4() == family.Is4() {
			list = append(list, floating.Addr())
		}
	}
	return list
}

func addrs(hosts []Host) (list []netip.Addr) {
	for _, host := range hosts {
		list = append(list, host.Addr)
	}
	return list
}

func (s *Settings) addressSet() address.Set {
	return address.Set{Interface: s.AddressInterface, Prefixes: s.prefixes()}
}

func (s *Settings) router() vrrp.Router {
	return vrrp.Router{
		Version:       uint8(s.Version),
		ID:            uint8(s.RouterID),
		Interval:      s.Interval.Std(),
		Addresses:     s.advertised(),
		Password:      s.Password.Reveal(),
		PlainChecksum: s.Checksum == ChecksumRFC9568,
	}
}

func (s *Settings) electionConfig() election.Config {
	config := election.Config{
		Priority:     uint8(s.Priority),
		Interval:     s.Interval.Std(),
		Preempt:      s.Preempt,
		PreemptDelay: s.PreemptDelay.Std(),
	}
	if s.Lease != nil {
		config.LeaseTime = s.Lease.Duration.Std()
	}
	return config
}
