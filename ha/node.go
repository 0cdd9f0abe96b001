// Package ha keeps a floating address, and the calls on it, on one healthy node of a pair.
//
// One goroutine runs the election (election_loop.go) and never blocks. Others bring it its inputs
// (inputs*.go), or carry out the desired state that it sets: the address (reconciler.go and claim.go),
// FreeSWITCH and its calls (pbx_role.go, recovery.go and demotion.go), and the notify commands (notify.go).
package ha

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync"
	"time"

	"pbxmate/ha/address"
	"pbxmate/ha/election"
	"pbxmate/ha/health"
	"pbxmate/ha/lease"
	"pbxmate/ha/link"
	"pbxmate/ha/pbx"
	"pbxmate/ha/picture"
	"pbxmate/ha/recovery"
	"pbxmate/ha/vrrp"
	"pbxmate/ha/witness"
	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
)

// Options are what a node needs from the rest of the daemon.
type Options struct {
	StateDir   string
	Log        *slog.Logger
	FreeSWITCH pbx.Dial       // nil without one
	Events     picture.Listen // of that FreeSWITCH
	SetActive  func(bool)     // told when this node begins and ends to serve; may be nil

	// SetOldTokens is told at each hello whether another node needs them. It must not wait, and may be nil.
	SetOldTokens func(needed bool)
}

// Node is this host's half of the pair.
type Node struct {
	settings  *Settings
	options   Options
	log       *slog.Logger
	addresses addressSet
	file      stateFile
	checks    []*health.Check
	pbx       *pbx.FreeSWITCH // nil without one
	calls     *recovery.Calls // nil when none are recovered
	lease     *lease.Lease    // nil without one

	databaseCheck *health.Check // nil when no calls are recovered

	// Start opens these.
	transport transport
	prober    *witness.Prober
	announcer *address.Announcer

	wakeElection, wakeReconciler, wakeRecovery, wakeLease, wakeSaver, wakeNotifier wake.Signal
	wakeRole, wakeClaims                                                           wake.Signal

	mutex        sync.Mutex // guards the rest, and is never held across I/O
	machine      *election.Machine
	machineState machineState
	term         uint64 // as of the election's last whole step

	// The election's inputs.
	link         link.State
	witnesses    map[netip.Addr]time.Time // when each last answered
	maintenance  bool
	stopping     bool
	addressFault string // why the reconciler cannot keep the address
	databaseSeen time.Time
	claim        claimState

	// Its outcome.
	desired       desiredState
	promotion     recovery.Promotion
	serving       bool   // the addresses are on the interface
	cancelClaim   func() // kills the claim or verify command that runs
	notifications []notification
	record        record
}

// addressSet is an address.Set.
type addressSet interface {
	Present() ([]netip.Prefix, error)
	Renew([]netip.Prefix) error
	Remove() error
}

// transport is a vrrp.Transport.
type transport interface {
	Join(interfaceIndex int) error
	Run(ctx context.Context, log *slog.Logger, local func() vrrp.Local, take func(vrrp.Packet))
	SendAdvert(here vrrp.Local, priority uint8) error
	SendHello(here vrrp.Local, hello election.Hello, heard []netip.Addr) error
}

// New takes validated settings.
func New(settings *Settings, options Options) (*Node, error) {
	n := &Node{
		settings:  settings,
		options:   options,
		log:       options.Log,
		addresses: settings.addressSet(),
		file:      stateFile{path: filepath.Join(options.StateDir, "ha.json")},
		witnesses: map[netip.Addr]time.Time{},
		record:    record{dropped: map[vrrp.Drop]uint64{}, callsLost: map[recovery.Reason]uint64{}},

		wakeElection:   wake.New(),
		wakeReconciler: wake.New(),
		wakeRecovery:   wake.New(),
		wakeLease:      wake.New(),
		wakeSaver:      wake.New(),
		wakeNotifier:   wake.New(),
		wakeRole:       wake.New(),
		wakeClaims:     wake.New(),
		cancelClaim:    func() {},
	}
	if options.FreeSWITCH != nil {
		n.pbx = pbx.New(options.FreeSWITCH, settings.Profiles, settings.FloatingAddrs(), n.log)
	}

	n.makeCalls()
	n.makeChecks()
	n.makeDatabaseCheck()
	return n, n.makeLease()
}

// Start opens the sockets and reads what the last run left. It changes nothing.
func (n *Node) Start() error {
	if err := n.openSockets(); err != nil {
		return err
	}

	stored, err := n.file.load()
	if err != nil {
		return err
	}
	present, err := n.addresses.Present()
	if err != nil {
		return err
	}
	if err := n.readLink(); err != nil {
		return err
	}

	n.maintenance = stored.Maintenance
	n.term = stored.Term
	if stored.HoldsCalls {
		n.desired.calls = callsHeld
	}
	n.claim.held = stored.HoldsCalls && len(present) > 0
	n.newMachine(len(present) > 0)
	return nil
}

func (n *Node) openSockets() (err error) {
	if err := address.CheckPermission(); err != nil {
		return err
	}

	n.transport, err = vrrp.Open(n.settings.router(), addrs(n.settings.Peers), n.settings.HelloPort)
	if err != nil {
		return err
	}
	n.prober, err = witness.Open(n.settings.HelloPort, n.log)
	if err != nil {
		return err
	}
	n.announcer, err = address.NewAnnouncer(n.settings.addressSet())
	return err
}

// Run serves until ctx ends. A master then hands its calls over, if the other node takes them.
func (n *Node) Run(ctx context.Context) error {
	err := n.run(ctx)

	n.locked(func() { n.notifications = append(n.notifications, notification{"STOP", n.settings.NotifyStop}) })
	n.notify(context.WithoutCancel(ctx))
	return err
}

// Release does, for a daemon that has died, what it would have done on SIGTERM. It runs no notify command.
func (n *Node) Release() error {
	if err := n.Start(); err != nil {
		return err
	}

	n.stopping = true
	n.settings.Notify = nil
	n.settings.NotifyMaster = nil
	n.settings.NotifyBackup = nil
	n.settings.NotifyFault = nil

	ended, end := context.WithCancel(context.Background())
	end()
	return n.run(ended)
}

func (n *Node) run(ctx context.Context) error {
	defer n.announcer.Close()

	// The workers outlive ctx, for a handover needs them.
	background, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	defer stop(nil)

	var workers sync.WaitGroup
	for _, work := range []func(context.Context){
		n.listen, n.probeWitnesses, n.runChecks, n.runLease, n.reconcile, n.recoverCalls, n.runSaver, n.runNotifier,
		n.runClaims, n.keepRole, n.followCalls,
	} {
		workers.Go(func() { n.supervise(background, work) })
	}
	workers.Go(func() { stop(fault.HA.Restart(background, n.log, n.watchLink)) })

	n.runElection(background, ctx.Done())
	failure := context.Cause(background)
	stop(nil)
	workers.Wait()

	if n.calls != nil {
		n.calls.Close()
	}
	if n.lease != nil {
		n.lease.Close()
	}
	left := n.contain(func() error { return n.leave(context.WithoutCancel(ctx)) })
	return errors.Join(failure, left, n.file.save(n.storedState))
}

// supervise runs work, and runs it again after each panic until ctx ends.
func (n *Node) supervise(ctx context.Context, work func(context.Context)) {
	fault.HA.KeepRunning(ctx, n.log, work)
}

// contain returns the error of work, which is fault.ErrPanic if it panics.
func (n *Node) contain(work func() error) error {
	var err error
	panicked := fault.HA.Contain(n.log, func() { err = work() })
	return cmp.Or(panicked, err)
}

// locked runs change under the lock.
func (n *Node) locked(change func()) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	change()
}
