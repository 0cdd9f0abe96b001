package pbx

import (
	"context"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// FreeSWITCH does not escape what it puts in this XML, so a parser would fail on some gateways.
var profileEntry = regexp.MustCompile(
	`<profile>\s*<name>(.*)</name>\s*<type>profile</type>\s*<data>(.*)</data>\s*<state>RUNNING \((\d+)\)`)

// runningProfiles returns the number of legs on each, and notes how many of them would move with the address.
func (f *FreeSWITCH) runningProfiles(ctx context.Context, session Session) (map[string]int, error) {
	text, err := session.API(ctx, "sofia xmlstatus")
	if err != nil && !strings.Contains(err.Error(), "Command not found") { // without mod_sofia there are none
		return nil, err
	}

	running, moving := map[string]int{}, map[string]int{}
	for _, entry := range profileEntry.FindAllStringSubmatch(text, -1) {
		name, uri := entry[1], entry[2]
		running[name], _ = strconv.Atoi(entry[3])
		if f.moves(name, uri) {
			moving[name] = running[name]
		}
	}
	if len(moving) == 0 && len(f.profiles) == 0 { // it is behind a proxy that has the address
		moving = running
	}

	legs := 0
	for _, count := range moving {
		legs += count
	}
	f.legs.Store(int64(legs))
	return running, nil
}

func (f *FreeSWITCH) moves(profile, uri string) bool {
	return slices.Contains(f.profiles, profile) || slices.Contains(f.floating, hostOf(uri))
}

func hostOf(uri string) netip.Addr {
	_, rest, _ := strings.Cut(uri, "@")
	rest, _, _ = strings.Cut(rest, ";")
	address, _ := netip.ParseAddrPort(rest)
	return address.Addr()
}
