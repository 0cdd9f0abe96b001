package doctor

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"pbxmate/internal/conf"
)

// Node is what the two nodes of a pair must agree on, and what tells them apart.
type Node struct {
	Own        []netip.Addr `json:"own_addresses"`
	Addresses  []string     `json:"addresses"`
	RouterID   int          `json:"router_id"`
	Claims     bool         `json:"claims,omitempty"` // it has a claim_command
	Listen     []string     `json:"listen,omitempty"` // the edge's, on floating addresses
	Secret     string       `json:"secret_fingerprint,omitempty"`
	Switchname string       `json:"switchname,omitempty"` // empty when FreeSWITCH was not asked
	Profiles   []string     `json:"profiles,omitempty"`
	Database   string       `json:"database,omitempty"`
}

// ReadPeer reads the other node from what `pbxmate doctor --json` printed there.
func ReadPeer(raw []byte) (*Node, error) {
	const fix = "give the output of `pbxmate doctor --json` on the other node"
	text, err := conf.Text(raw)
	var report Report
	if err == nil {
		err = json.NewDecoder(strings.NewReader(text)).Decode(&report)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("--peer: %w; %s", err, fix)
	case report.Version != reportVersion:
		return nil, fmt.Errorf("--peer: the report has version %d, and this pbxmate reads %d; %s",
			report.Version, reportVersion, fix)
	case report.Node == nil:
		return nil, errors.New("--peer: the other node has no valid configuration with [ha]; run `pbxmate doctor` there")
	}
	return report.Node, nil
}

func (d *doctor) describeNode() {
	settings := d.config.HA
	n := &Node{RouterID: settings.RouterID, Claims: len(settings.ClaimCommand) > 0}
	for _, floating := range slices.Concat(settings.Addresses, settings.ExtraAddresses) {
		n.Addresses = append(n.Addresses, floating.String())
	}
	if device, err := net.InterfaceByName(settings.Interface); err == nil {
		n.Own = slices.DeleteFunc(addressesOf(device.Addrs()), func(addr netip.Addr) bool {
			return slices.Contains(settings.FloatingAddrs(), addr)
		})
	}
	if edge := d.config.Edge; edge != nil {
		for _, listen := range edge.Listen {
			if addr := listen.Addr.Addr(); addr.IsUnspecified() || slices.Contains(d.config.HA.FloatingAddrs(), addr) {
				n.Listen = append(n.Listen, listen.String())
			}
		}
		n.Secret = fingerprint(edge.Secret)
	}
	slices.Sort(n.Addresses)
	slices.Sort(n.Listen)
	d.Node = n
}

// fingerprint is slow and short, so that a report which is passed around does not give the secret away.
func fingerprint(secret conf.Secret) string {
	if secret == "" {
		return ""
	}
	sum, _ := pbkdf2.Key(sha256.New, secret.Reveal(), []byte("pbxmate doctor, version 1"), 600_000, 4) // only a bad length fails
	return hex.EncodeToString(sum)
}

func (d *doctor) compareNodes() {
	const how = "run `ssh OTHER-NODE pbxmate doctor --json | pbxmate doctor --peer -`"
	own, peer := d.Node, d.Peer
	if peer == nil {
		d.on("same_on_both", "").unchecked("the secret, addresses and FreeSWITCH settings were not compared with the other node's", how)
		return
	}
	if len(own.Own) > 0 && slices.Equal(own.Own, peer.Own) {
		d.on("same_on_both", "").fault("the report given with --peer is this node's own", how)
		return
	}

	same := func(level Level, key, here, there, fix string) {
		if t := d.on("same_on_both", key); here != there {
			t.add(level, fmt.Sprintf("%q here, %q there", here, there), fix)
		} else if here != "" {
			t.ok(here)
		}
	}

	const copyIt = "give both nodes the same, and restart pbxmate on the standby first"
	same(Fault, "ha.addresses", strings.Join(own.Addresses, " "), strings.Join(peer.Addresses, " "), copyIt)
	same(Fault, "ha.router_id", fmt.Sprint(own.RouterID), fmt.Sprint(peer.RouterID), copyIt)
	same(Fault, "edge.listen", strings.Join(own.Listen, " "), strings.Join(peer.Listen, " "), copyIt)
	same(Fault, "edge.secret", own.Secret, peer.Secret,
		"these are fingerprints; copy the master's edge.secret to the standby, and restart pbxmate there")
	if own.Claims != peer.Claims {
		d.on("same_on_both", "ha.claim_command").fault("only one node has it, so the provider's address does not move back", copyIt)
	}
	if own.Switchname != "" && peer.Switchname != "" {
		same(Fault, "switchname", own.Switchname, peer.Switchname, "set one switchname in switch.conf.xml on both nodes")
		same(Fault, "profiles", strings.Join(own.Profiles, " "), strings.Join(peer.Profiles, " "),
			"a call is recovered on the profile of the same name; run the same on both")
		same(Warning, "core-db-dsn", own.Database, peer.Database,
			"name one database on both nodes, unless these two replicate each other")
	} else if own.Switchname != peer.Switchname {
		d.on("same_on_both", "FreeSWITCH").fault("only one node has a FreeSWITCH that answers and recovers calls",
			"run `pbxmate doctor` on each, and mend its faults")
	}
}
