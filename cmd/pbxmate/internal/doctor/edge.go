package doctor

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sync/errgroup"

	"pbxmate/sipedge"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk/catalog"
)

const trunksAtOnce = 32

func (d *doctor) checkSecret() {
	if err := d.config.Edge.CheckSecret(d.config.StateDir); err != nil {
		d.on("secret", "").fault(err.Error(), "do that, and restart when no call is up; put a secret of your own in edge.secret_file")
	}
}

// checkListeners finds what the daemon cannot: it binds to any address, since a standby must.
func (d *doctor) checkListeners() {
	floats := false
	for _, listen := range d.config.Edge.Listen {
		addr := listen.Addr.Addr()
		isFloating := slices.Contains(d.config.HA.FloatingAddrs(), addr)
		floats = floats || isFloating || addr.IsUnspecified()

		t := d.on("listen", listen.String())
		if isOwn(addr) || isFloating {
			t.ok("the address is this host's")
		} else {
			t.fault("this host does not have the address",
				"put one of its addresses in edge.listen; behind NAT, the outside one goes in edge.public_address")
		}
	}
	if d.config.HA != nil && !floats {
		d.on("listen", "").fault("the edge listens on no floating address, so its calls cannot move",
			"put an address of ha.addresses in edge.listen")
	}
}

func isOwn(addr netip.Addr) bool {
	return addr.IsUnspecified() || addr.IsLoopback() || slices.Contains(addressesOf(net.InterfaceAddrs()), addr.WithZone(""))
}

func addressesOf(addrs []net.Addr, _ error) (list []netip.Addr) {
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			list = append(list, prefix.Addr())
		}
	}
	return list
}

// checkPeers tries every PBX, trunk and relay.
func (d *doctor) checkPeers(ctx context.Context) {
	client, err := newSIPClient(d.config.Edge.TransportSettings)
	if err != nil {
		d.on("reachability", "").fault("no socket to test from: "+err.Error(), "correct edge.listen")
		return
	}
	defer client.close()

	live := map[string]sipedge.TrunkStatus{}
	running, _ := askDaemon[sipedge.Trunks](ctx, d, "/v1/trunks")
	for _, status := range running {
		live[status.Name] = status
	}

	resolver := resolve.New(d.config.Edge.ResolverSettings)
	var checks []*peerCheck
	var group errgroup.Group
	group.SetLimit(trunksAtOnce)
	start := func(check func(*peerCheck)) {
		peer := &peerCheck{client: client, resolver: resolver}
		checks = append(checks, peer)
		group.Go(func() error {
			check(peer)
			return nil
		})
	}

	for _, pbx := range d.config.PBXs {
		start(func(peer *peerCheck) { peer.checkPBX(ctx, pbx) })
	}
	listing := d.readTables(ctx)
	for _, t := range listing.Trunks() {
		if status, known := live[t.Name]; status.Disabled || (!known && t.Disabled) {
			d.on("credentials", t.Name).unchecked("the trunk is disabled", "")
		} else {
			start(func(peer *peerCheck) { peer.checkTrunk(ctx, t, status.Registration) })
		}
	}

	_ = group.Wait() // none fails
	for _, peer := range checks {
		d.Findings = append(d.Findings, peer.Findings...)
	}
	d.checkRelays(ctx, listing)
}

// readTables lists the trunks and relays of the file and the database.
func (d *doctor) readTables(ctx context.Context) *catalog.Listing {
	view, err := d.config.ReadTrunks(ctx)
	if t := d.on("database", ""); err != nil {
		t.fault(err.Error(), "correct database.url, or the user's rights; the daemon serves the trunks that it read last")
	} else if d.config.Database.OfTables() != nil {
		for _, problem := range view.Problems {
			d.on("database", problem.Table+" row "+problem.Row).fault(problem.Reason, "correct the row, or delete it")
		}
		for _, warning := range view.Warnings {
			d.on("database", warning.Table+" row "+warning.Row).warn(warning.Reason, "")
		}
		t.ok(fmt.Sprint("trunks read: ", len(view.Entries)-len(d.config.Trunks)))
	}
	return view
}
