package fusionpbx

import (
	"context"
	"flag"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/test/rig"
)

// maxLanes is how many cases can run side by side. Each lane has numbers of its own.
const maxLanes = 5

var lanes = flag.Int("lanes", maxLanes, "how many cases run side by side on FusionPBX, from 1 to 5")

func laneCount() int { return min(max(*lanes, 1), maxLanes) }

// Parking is a [parking] table with the slots that Case.Slot gives, and music that tests can tell.
const Parking = "[parking]\nslots = [\"*5901-*5950\"]\nmusic = \"tone_stream://L=60;%(1000,0,300)\"\n"

// PBX is a site with pbxmate installed and running. The site has one at a time.
type PBX struct {
	*Site
	Daemon *rig.Daemon
	free   chan int // lanes
}

// Start installs pbxmate with these features' tables, by the manual's steps, and removes it when the test ends.
func Start(t *testing.T, tables string) *PBX {
	t.Helper()
	site := Open(t)
	return site.Install(t, rig.StartDaemon(t, "[log]\nlevel = \"debug\"\n"+site.Table()+tables))
}

// Install stores the dialplans of a running daemon, of any build. It enables is_local, by which tenants call each other.
func (s *Site) Install(t *testing.T, daemon *rig.Daemon) *PBX {
	t.Helper()
	p := &PBX{Site: s, Daemon: daemon, free: make(chan int, maxLanes)}
	for lane := range laneCount() {
		p.free <- lane
	}

	s.SwitchDialplan(t, A, "is_local", true)
	p.Command(t, "fusionpbx", "install", "--all")
	t.Cleanup(func() { p.Command(t, "fusionpbx", "uninstall", "--all") })
	p.WaitConnected(t)
	return p
}

// WaitConnected waits until the daemon has the event socket.
func (p *PBX) WaitConnected(t testing.TB) {
	t.Helper()
	rig.Eventually(t, "the daemon is connected", func() bool {
		status, err := api.Get[agent.Status](context.Background(), p.Daemon.Client, "/v1/status")
		rig.Must(t, err)
		return status.FreeSWITCH.Connected
	})
}

// Command runs pbxmate's command line, which must succeed.
func (p *PBX) Command(t testing.TB, args ...string) string {
	t.Helper()
	output, err := p.Daemon.Command(t, args...)
	if err != nil {
		t.Fatalf("pbxmate %q: %v\n%s", args, err, output)
	}
	return output
}

// Run runs one case, and ends its calls afterwards.
func (p *PBX) Run(t *testing.T, name string, scenario func(*Case)) {
	lane := <-p.free
	defer func() { p.free <- lane }()
	p.runInLane(t, lane, name, scenario)
}

func (p *PBX) runInLane(t *testing.T, lane int, name string, scenario func(*Case)) {
	t.Run(name, func(t *testing.T) {
		c := &Case{T: t, PBX: p, lane: lane, began: time.Now()}
		t.Cleanup(c.EndCalls)
		scenario(c)
	})
}

// Cases are scenarios by name.
type Cases map[string]func(*Case)

// Together runs cases side by side. None of them may restart the daemon or change a dialplan.
func (p *PBX) Together(t *testing.T, cases Cases) {
	// t.Parallel would allow only as many as there are cores, though a case mostly waits.
	var running sync.WaitGroup
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		running.Go(func() { p.Run(t, name, cases[name]) })
	}
	running.Wait()
}

// EachDelivery runs a scenario for each of the Deliveries, side by side. Nothing else may run meanwhile.
// A way keeps to one lane, because setting its route up through FusionPBX's pages takes longer than its calls.
func (p *PBX) EachDelivery(t *testing.T, scenario func(*Case, Delivery)) {
	var running sync.WaitGroup
	for lane := range laneCount() {
		running.Go(func() {
			for _, delivery := range Deliveries() {
				if slices.Index(Ways, delivery.Way)%laneCount() == lane {
					p.runInLane(t, lane, delivery.String(), func(c *Case) { scenario(c, delivery) })
				}
			}
		})
	}
	running.Wait()
}
