package sipedge

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/limit"
)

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

// offerToRegister includes disabled trunks, so that the node that registered one also unregisters it.
func (e *Edge) offerToRegister() {
	if e.cluster == nil {
		return
	}
	e.offering.Lock()
	defer e.offering.Unlock()
	var names []string
	active := e.active.Load()
	for _, t := range e.router.Trunks() {
		if active && t.Register {
			names = append(names, t.Name)
		}
	}
	e.cluster.Want(names)
}

func (e *Edge) clusterStatus() *cluster.Status {
	if e.cluster == nil {
		return nil
	}
	return new(e.cluster.Status())
}

// clusterCalls is nil when only this node's calls are known.
func (e *Edge) clusterCalls(ctx context.Context, scopes ...limit.Scope) []int64 {
	if e.cluster == nil || !e.cluster.Connected() {
		return nil
	}
	counts, _ := e.cluster.Active(ctx, scopes) // the cluster reports its own outage
	return counts
}

func (e *Edge) addClusterCalls(ctx context.Context, trunks Trunks) {
	scopes := make([]limit.Scope, len(trunks))
	for i, t := range trunks {
		scopes[i] = limit.Scope{Kind: limit.Trunk, Name: t.Name}
	}
	for i, count := range e.clusterCalls(ctx, scopes...) {
		trunks[i].ClusterCalls = new(int(count))
	}
}

func sameCluster(a, b *cluster.Settings) bool { return a == b || a != nil && b != nil && *a == *b }
