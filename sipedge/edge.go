// Package sipedge is the trunk proxy: it joins the transports, the proxy, routing and registration.
package sipedge

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/mirror"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/lookup"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/sipedge/ua/send"
)

// primeTimeout bounds how long the start waits for DNS, to know its peers by their addresses.
const primeTimeout = 2 * time.Second

// electionTime is how long after its start a node is known to be the standby,
// and so to have lost the calls in its journal to the other one.
const electionTime = 10 * time.Second

// Edge is the whole SIP edge. It relays calls whether or not it is active.
type Edge struct {
	started       *Settings // what a reload cannot change is read from these
	log           *slog.Logger
	network       *transport.Network
	layer         *transaction.Layer
	router        *routing.Router
	registrations *register.Client
	limiter       *limit.Limiter
	journal       *journal.Journal
	proxy         *proxy.Proxy
	bans          *ban.List
	relays        *media.Pool
	sender        *send.Client
	lookups       lookup.Pool
	catalog       *catalog.Catalog
	cluster       *cluster.Cluster // nil on a single node
	offering      sync.Mutex       // orders what the cluster is offered
	active        atomic.Bool

	secret              conf.Secret
	budgets             *budget.Ledger
	budgetJournal       *journal.Journal
	mirror              *mirror.Mirror // nil outside a failover pair
	becameActive        wake.Signal
	routesLimitDuration atomic.Bool
}

// New makes an inactive edge from validated settings.
func New(settings *Settings, stateDir string, log *slog.Logger) (*Edge, error) {
	table := settings.Edge
	secret, err := table.secret(stateDir)
	if err != nil {
		return nil, fmt.Errorf("edge.secret: %w", err)
	}
	if err := table.CheckSecret(stateDir); err != nil {
		log.Error("calls from before the start may be lost", "error", err)
	}

	sealer, err := token.New(secret)
	if err != nil {
		return nil, err
	}

	e := &Edge{started: settings, log: log, limiter: limit.New(), relays: media.NewPool(log), secret: secret, becameActive: wake.New()}
	e.journal, err = journal.Open(filepath.Join(stateDir, "calls"), log)
	if err != nil {
		return nil, err
	}
	if err := e.openBudgets(settings, stateDir); err != nil {
		return nil, err
	}

	resolver := resolve.New(table.ResolverSettings)
	resolver.SetLog(log)
	e.router = routing.New(resolver, log)
	e.network = transport.New(&table.TransportSettings, e.router.Knows, log)
	e.layer = transaction.New(e.network, log)
	e.registrations = register.New(registrationSender{e.layer}, resolver, secret, log)
	e.followPublicAddresses()
	e.bans = ban.New(settings.Ban, e.router.Knows, log)
	e.router.Bindings = e.registrations.Binding
	e.joinNetwork()
	e.sender = &send.Client{
		Transactions: e.layer,
		Resolve:      resolver.Resolve,
		Trunk:        e.router.Trunk,
		Binding:      e.router.Binding,
		PBXs:         e.router.PBXs,
	}
	e.proxy = proxy.New(&table.ProxySettings, proxy.Parts{
		Layer:    e.layer,
		Router:   e.router,
		Resolver: resolver,
		Limiter:  e.limiter,
		Journal:  e.journal,
		Sealer:   sealer,
		Bans:     e.bans,
		Budgets:  e.budgets,
		Relays:   e.relays,
		Log:      log,
	})

	e.catalog, err = catalog.Open(stateDir, log)
	if err != nil {
		return nil, err
	}
	if err := e.joinCluster(settings.Cluster, stateDir); err != nil {
		return nil, err
	}

	e.configure(settings)
	return e, e.configureRules(settings)
}

func (e *Edge) configure(settings *Settings) {
	e.network.Configure(&settings.Edge.TransportSettings)
	e.proxy.Configure(&settings.Edge.ProxySettings)
	e.configureTrunks(settings)
	e.configureBudgets(settings)
}

// Reload applies validated settings, and names the changed keys that need a restart.
func (e *Edge) Reload(settings *Settings) (needRestart []string) {
	moved := e.network.PublicAddress() != settings.Edge.PublicAddress
	e.configure(settings)
	if moved {
		e.registerAgain()
	}
	if err := e.configureRules(settings); err != nil {
		e.log.Error("the old rules stay", "error", err)
	}

	was, now := e.started.Edge, settings.Edge
	for key, same := range map[string]bool{
		"edge.listen":      slices.Equal(was.Listen, now.Listen),
		"cluster":          sameCluster(e.started.Cluster, settings.Cluster),
		"edge.secret":      was.Secret == now.Secret,
		"edge.mirror_port": was.MirrorPort == now.MirrorPort,
		"edge.dns_servers": slices.Equal(was.DNSServers, now.DNSServers),
	} {
		if !same {
			needRestart = append(needRestart, key)
		}
	}
	return needRestart
}

// Open binds the sockets. What arrives waits in them for Run.
func (e *Edge) Open() error {
	if err := e.network.Open(e.layer.Receive); err != nil {
		return err
	}

	e.readTrunksFirst()

	ctx, cancel := context.WithTimeout(context.Background(), primeTimeout)
	defer cancel()
	e.router.Prime(ctx)
	e.proxy.Recount()
	return nil
}

// Run serves until ctx ends. It hangs up and unregisters nothing.
// A background job that panics is started again by itself, while the others and the calls go on.
func (e *Edge) Run(ctx context.Context) error {
	election := time.AfterFunc(electionTime, func() { e.contain(e.handOverIfStandby) })
	defer election.Stop()

	jobs := []func(context.Context){
		func(ctx context.Context) { e.router.Run(ctx, e.layer) },
		e.registrations.Run,
		e.journal.Run,
		e.bans.Run,
		e.catalog.Run,
		e.relays.Run,
	}
	jobs = append(jobs, e.budgetJobs()...)
	if e.cluster != nil {
		jobs = append(jobs, e.cluster.Run)
	}

	var running sync.WaitGroup
	for _, job := range jobs {
		running.Go(func() { e.keepRunning(ctx, job) })
	}

	// The network closes its sockets when it returns, so it runs once, and restarts its own readers.
	e.contain(func() { e.network.Run(ctx) })
	running.Wait()

	e.contain(e.relays.Close)
	e.contain(e.proxy.Stop)
	e.contain(e.lookups.Close)
	return nil
}

func (e *Edge) keepRunning(ctx context.Context, job func(context.Context)) {
	fault.Edge.KeepRunning(ctx, e.log, job)
}

// contain is for work whose result nobody waits for. A panic is logged and counted.
func (e *Edge) contain(work func()) { _ = fault.Edge.Contain(e.log, work) }

func (e *Edge) handOverIfStandby() {
	if !e.active.Load() {
		e.proxy.HandOver()
	}
}

// AwaitLoops returns when each loop that handles calls has had a turn.
func (e *Edge) AwaitLoops() { e.layer.Count() }

// SetActive starts or stops registering and probing. An edge that stops being
// active has lost its address, and with it its calls and connections.
func (e *Edge) SetActive(active bool) {
	wasActive := e.active.Swap(active)
	e.router.SetActive(active)
	e.registrations.SetActive(active)
	e.offerToRegister()

	if active && !wasActive {
		e.becameActive.Send()
	}
	if wasActive && !active {
		e.proxy.HandOver()
		e.network.CloseConnections()
	}
}

// SetOldTokens has new calls sealed in version 1, for as long as the other node of a pair opens no other.
func (e *Edge) SetOldTokens(needed bool) {
	was := e.proxy.OldTokens.Swap(needed)
	switch {
	case needed && !was:
		e.log.Info("the other node runs an older pbxmate, so new calls get the larger token that it can open")
	case was && !needed:
		e.log.Info("the other node has been upgraded")
	}
}

// configureRules gives new calls the new rules. A call that has begun keeps the old ones.
func (e *Edge) configureRules(settings *Settings) error {
	e.bans.Configure(settings.Ban)
	set, err := settings.ruleSet(e.proxy.Background(), &e.lookups, rules.Services{Log: e.log, Messages: e.sender})
	if err == nil {
		e.proxy.Rules.Store(set)
	}
	return err
}

// joinCluster leaves e.cluster nil without a [cluster] table.
func (e *Edge) joinCluster(settings *cluster.Settings, stateDir string) error {
	if settings == nil {
		return nil
	}

	// Either half alone could repeat: in containers the host name, in cloned disks the file.
	host, _ := os.Hostname()
	id, err := conf.StoredSecret(filepath.Join(stateDir, "cluster-node"))
	if err != nil {
		return fmt.Errorf("cluster: %w", err)
	}

	e.cluster = cluster.New(*settings, fmt.Sprintf("%s-%.8s", host, strings.ToLower(id.Reveal())), e.log)
	e.cluster.OnOwnership(e.registrations.SetOwner)
	e.limiter.Share(e.cluster)
	e.bans.Share(e.cluster.Client(), e.cluster.Key("bans"))
	return nil
}

// Observe has each call that ends passed to ended, which must neither wait nor keep the pointer.
// Call it before Open.
func (e *Edge) Observe(ended func(*proxy.CallRecord)) {
	e.proxy.OnEnd = ended
	e.registrations.OnFailure = e.layer.Trace.Keep
}
