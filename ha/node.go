// Package ha keeps a floating address, and the calls on it, on one healthy node of a pair.
//
// One goroutine runs the election and never blocks. The others sense (inputs.go), or
// carry out what it decided: the address (reconciler.go), the calls (recovery.go), and notify commands.
package ha

import (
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
	"pbxmate/ha/vrrp"
	"pbxmate/ha/witness"
)

// Options are what a node needs from the rest of the daemon.
type Options struct {
	StateDir   string
	Log        *slog.Logger
	FreeSWITCH pbx.Dial   // nil without one
	SetActive  func(bool) // told when this node begins and ends to serve; may be nil
}

// Node is this host's half of the pair.
type Node struct {
	settings  *Settings
	options   Options
	log       *slog.Logger
	addresses address.Set
	file      stateFile
	checks    []*health.Check
	pbx       *pbx.FreeSWITCH // nil without one
	lease     *lease.Lease    // nil without one

	transport *vrrp.Transport // Start opens these
	prober    *witness.Prober
	announcer *address.Announcer

	wakeElection, wakeReconciler, wakeRecovery, wakeLease, wakeSaver, wakeNotifier signal

	mutex         sync.Mutex // guards the rest, and is never held across I/O
	machine       *election.Machine
	link          link.State
	witnesses     map[netip.Addr]time.Time // when each last answered
	maintenance   bool
	stopping      bool
	desired       desiredState
	notifications []notification
	record        record
}

// desiredState is what the election wants done, and how far that has come.
type desiredState struct {
	master      bool
	actUntil    time.Time // see election.Orders
	renewUntil  time.Time // an address that is there may be kept until then
	announced   time.Time // when the current series of announcements was asked for
	recover     bool
	claimLease  bool
	holdsCalls  bool // from promotion until its calls are known to be gone
	stale       bool // those calls are now another node's
	serving     bool // the addresses are on the interface
	addressFail string
}

// signal wakes one goroutine, and never blocks.
type signal chan struct{}

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// New takes validated settings.
func New(settings *Settings, options Options) (*Node, error) {
	n := &Node{
		settings: settings, options: options, log: options.Log,
		addresses: address.Set{Interface: settings.AddressInterface, Prefixes: settings.prefixes()},
		file:      stateFile{path: filepath.Join(options.StateDir, "ha.json")},
		witnesses: map[netip.Addr]time.Time{},
		record:    record{dropped: map[vrrp.Drop]uint64{}},
	}
	for _, wake := range []*signal{&n.wakeElection, &n.wakeReconciler, &n.wakeRecovery, &n.wakeLease, &n.wakeSaver, &n.wakeNotifier} {
		*wake = make(signal, 1)
	}
	if options.FreeSWITCH != nil {
		n.pbx = pbx.New(options.FreeSWITCH, settings.Profiles, settings.FloatingAddrs())
	}
	n.makeChecks()
	return n, n.makeLease()
}

// Start opens the sockets and reads what the last run left. It changes nothing.
func (n *Node) Start() (err error) {
	s := n.settings
	if err := address.CheckPermission(); err != nil {
		return err
	}
	router := vrrp.Router{
		Version: uint8(s.Version), ID: uint8(s.RouterID), Interval: s.Interval.Std(), Addresses: s.advertised(),
		Password: s.Password.Reveal(), PlainChecksum: s.Checksum == ChecksumRFC9568,
	}
	if n.transport, err = vrrp.Open(router, addrs(s.Peers), s.HelloPort); err != nil {
		return err
	}
	if n.prober, err = witness.Open(s.HelloPort); err != nil {
		return err
	}
	if n.announcer, err = address.NewAnnouncer(n.addresses); err != nil {
		return err
	}
	past, err := n.file.load()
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
	config := election.Config{Priority: uint8(s.Priority), Interval: s.Interval.Std(), Preempt: s.Preempt, PreemptDelay: s.PreemptDelay.Std()}
	if s.Lease != nil {
		config.LeaseTime = s.Lease.Duration.Std()
	}
	n.maintenance, n.desired.holdsCalls = past.Maintenance, past.HoldsCalls
	n.machine = election.New(config, election.Past{Term: past.Term, HoldsCalls: past.HoldsCalls, HoldsAddress: len(present) > 0}, time.Now())
	return nil
}

// Run serves until ctx ends. A master then hands its calls over, if the other node takes them.
func (n *Node) Run(ctx context.Context) error {
	err := n.run(ctx)
	n.mutex.Lock()
	n.notifications = append(n.notifications, notification{"STOP", n.settings.NotifyStop})
	n.mutex.Unlock()
	n.notify(context.WithoutCancel(ctx))
	return err
}

// Release does, for a daemon that has died, what it would have done on SIGTERM. It runs no notify command.
func (n *Node) Release() error {
	if err := n.Start(); err != nil {
		return err
	}
	n.stopping = true
	s := n.settings
	s.Notify, s.NotifyMaster, s.NotifyBackup, s.NotifyFault = nil, nil, nil, nil
	ended, end := context.WithCancel(context.Background())
	end()
	return n.run(ended)
}

func (n *Node) run(ctx context.Context) error {
	background, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	for _, work := range []func(context.Context){n.listen, n.probe, n.runChecks, n.runLease, n.reconcile, n.recoverCalls, n.save, n.runNotifier} {
		workers.Go(func() { work(background) })
	}
	workers.Go(func() { stop(n.watchLink(background)) })
	n.elect(ctx, background)
	failure := context.Cause(background)
	stop(nil)
	workers.Wait()
	defer n.announcer.Close()
	return errors.Join(failure, n.leave(context.WithoutCancel(ctx)), n.file.save(n.storedState))
}

// locked runs change under the lock.
func (n *Node) locked(change func()) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	change()
}
