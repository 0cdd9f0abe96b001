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
		o.wanted = trunks
		o.stale = true
		c.wake.Send()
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

	// The receiver comes first: if it panics, the division still counts as new, and is offered again.
	o.changed(func(trunk string) bool { return mine[trunk] || time.Now().Before(leaving[trunk]) })
	o.mine, o.leaving = mine, leaving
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
	wanted, stale := o.takeWanted()

	// After Redis was down every node looks dead; the others get time to take back their own.
	inGrace := time.Since(c.rejoined) < c.settings.NodeTimeout.Std()

	slices.Sort(nodes)
	membership := releases + " " + strings.Join(nodes, " ")
	if inGrace {
		membership = "rejoined"
	}
	if !stale && !afresh && membership == c.claimed {
		return nil
	}

	mine := make(map[string]bool, len(wanted))
	var asked []string
	for _, trunk := range wanted {
		mine[trunk] = false
		if owned, known := o.mine[trunk]; owned || !known || !inGrace {
			asked = append(asked, trunk)
		}
	}

	if stale || afresh {
		if err := c.releaseTrunksOutside(ctx, mine); err != nil {
			return err
		}
	}
	if err := c.claimTrunks(ctx, asked, mine); err != nil {
		return err
	}

	c.claimed = membership
	if !maps.Equal(mine, o.mine) {
		o.publish(mine)
	}
	return nil
}

func (o *ownership) takeWanted() (wanted []string, stale bool) {
	o.mu.Lock()
	defer o.mu.Unlock()

	stale = o.stale
	o.stale = false
	return o.wanted, stale
}

// releaseTrunksOutside asks Redis what this node owns, since it may hold claims from before a restart or an outage.
func (c *Cluster) releaseTrunksOutside(ctx context.Context, wanted map[string]bool) error {
	recorded, err := c.client.HGetAll(ctx, c.Key("owners")).Result()
	if err != nil {
		return err
	}

	var unwanted []string
	for trunk, owner := range recorded {
		if _, kept := wanted[trunk]; owner == c.node && !kept {
			unwanted = append(unwanted, trunk)
		}
	}

	keys := []string{c.Key("owners"), c.Key("releases")}
	for batch := range slices.Chunk(unwanted, batchSize) {
		if err := releaseScript.Run(ctx, c.client, keys, c.nodeAnd(batch)).Err(); err != nil {
			return err
		}
	}
	return nil
}

// claimTrunks notes in mine which of the trunks this node got.
func (c *Cluster) claimTrunks(ctx context.Context, trunks []string, mine map[string]bool) error {
	keys := []string{c.Key("owners"), c.Key("nodes")}
	for batch := range slices.Chunk(trunks, batchSize) {
		answers, err := claimScript.Run(ctx, c.client, keys, c.nodeAnd(batch)).Int64Slice()
		if err != nil {
			return err
		}

		for i, answer := range answers {
			mine[batch[i]] = answer == 1
		}
	}
	return nil
}

// nodeAnd is the arguments of claimScript and releaseScript.
func (c *Cluster) nodeAnd(trunks []string) []string { return append([]string{c.node}, trunks...) }
