package cluster

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// ownership is which trunks this node registers. A trunk stays with its owner
// for as long as that lives and wants it, so a node that joins disturbs nothing.
type ownership struct {
	mu      sync.Mutex
	wanted  []string
	stale   bool                 // wanted has changed since the last claim
	mine    map[string]bool      // false is another node's; replaced, never changed
	leaving map[string]time.Time // no longer wanted, and this node's to unregister until then; likewise
	changed func(owns func(trunk string) bool)
}

const timeToUnregister = time.Minute

// OnOwnership names the receiver of each new division of the trunks. Call it before Run.
func (c *Cluster) OnOwnership(changed func(owns func(trunk string) bool)) {
	c.ownership.changed = changed
	c.ownership.publish(nil)
}

// Want names the trunks that this node is ready to register: none while it is a standby.
func (c *Cluster) Want(trunks []string) {
	o := &c.ownership
	o.mu.Lock()
	defer o.mu.Unlock()
	if !slices.Equal(o.wanted, trunks) {
		o.wanted, o.stale = trunks, true
		c.poke()
	}
}

func (o *ownership) isStale() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.stale
}

func (o *ownership) publish(mine map[string]bool) {
	leaving := map[string]time.Time{}
	maps.Copy(leaving, o.leaving)
	for trunk, owned := range o.mine {
		if _, wanted := mine[trunk]; owned && !wanted {
			leaving[trunk] = time.Now().Add(timeToUnregister)
		}
	}
	maps.DeleteFunc(leaving, func(trunk string, until time.Time) bool {
		_, wanted := mine[trunk]
		return wanted || time.Now().After(until)
	})
	o.mine, o.leaving = mine, leaving
	o.changed(func(trunk string) bool { return mine[trunk] || time.Now().Before(leaving[trunk]) })
}

// isolate keeps the last division while Redis is away, and takes every trunk that it did
// not cover: a trunk that registers twice still gets its calls, and one that never does gets none.
func (o *ownership) isolate() {
	o.mu.Lock()
	wanted := o.wanted
	o.mu.Unlock()
	mine := make(map[string]bool, len(wanted))
	for _, trunk := range wanted {
		owned, known := o.mine[trunk]
		mine[trunk] = owned || !known
	}
	if !maps.Equal(mine, o.mine) {
		o.publish(mine)
	}
}

// claim divides the trunks again if a node or a trunk has come or gone.
func (c *Cluster) claim(ctx context.Context, nodes []string, releases string, afresh bool) error {
	o := &c.ownership
	o.mu.Lock()
	wanted, stale := o.wanted, o.stale
	o.stale = false
	o.mu.Unlock()
	slices.Sort(nodes)
	// After Redis was down every node looks dead; the others get time to take back their own.
	patient := time.Since(c.rejoined) < c.settings.NodeTimeout.Std()
	membership := releases + " " + strings.Join(nodes, " ")
	if patient {
		membership = "rejoined"
	}
	if !stale && !afresh && membership == c.claimed {
		return nil
	}

	mine := make(map[string]bool, len(wanted))
	var asked, unwanted []any
	for _, trunk := range wanted {
		mine[trunk] = false
		if owned, known := o.mine[trunk]; owned || !known || !patient {
			asked = append(asked, trunk)
		}
	}
	// Redis is asked, since it may hold claims from before a restart or an outage.
	owners := c.Key("owners")
	if stale || afresh {
		recorded, err := c.client.HGetAll(ctx, owners).Result()
		if err != nil {
			return err
		}
		for trunk, owner := range recorded {
			if _, kept := mine[trunk]; owner == c.node && !kept {
				unwanted = append(unwanted, trunk)
			}
		}
	}
	for some := range slices.Chunk(unwanted, batchSize) {
		if err := releaseScript.Run(ctx, c.client, []string{owners, c.Key("releases")}, append([]any{c.node}, some...)...).Err(); err != nil {
			return err
		}
	}
	for some := range slices.Chunk(asked, batchSize) {
		has, err := claimScript.Run(ctx, c.client, []string{owners, c.Key("nodes")}, append([]any{c.node}, some...)...).Int64Slice()
		if err != nil {
			return err
		}
		for i, answer := range has {
			mine[some[i].(string)] = answer == 1
		}
	}
	c.claimed = membership
	if !maps.Equal(mine, o.mine) {
		o.publish(mine)
	}
	return nil
}
