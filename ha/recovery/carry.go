package recovery

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"pbxmate/ha/forward"
	"pbxmate/ha/picture"
)

const (
	readInterval = 500 * time.Millisecond
	readTimeout  = time.Second
	// lastWriteTime is about how long a master whose FreeSWITCH has died takes to store its last events.
	lastWriteTime = 40 * time.Millisecond
	carryInterval = 20 * time.Millisecond

	// freshAge is that of the oldest picture which counts at a promotion.
	freshAge = 2 * markerInterval
	// MaxSilence is the most that is added to it for a master that fell silent, and so could write no more.
	MaxSilence = 500 * time.Millisecond
	// standbyAge is that of the oldest picture which is worth loading.
	standbyAge = 5 * time.Second

	// handBackTime lets a bridged FreeSWITCH find the phones behind NAT. The kernel stops by itself when it has.
	handBackTime = 2 * time.Second
	// checkDelay is the longest from the end of `sofia recover` to the start of Check.
	checkDelay = 3 * time.Second
	// maxCarryTime ends the calls' audio when no recovery comes.
	maxCarryTime = time.Minute
)

// Promotion is how this node became master. It is zero on any other node.
type Promotion struct {
	At         time.Time
	Silence    time.Duration // of the other node, until then
	Recovering bool          // `sofia recover` is still to come, or is being retried
}

// BridgeStatus is the state of the kernel's bridge for the audio.
type BridgeStatus struct {
	Calls   int    `json:"calls"`   // that a standby would carry, or a new master is carrying
	Carried uint64 `json:"carried"` // in all promotions
	Problem string `json:"problem,omitempty"`
}

// carriedCall is two legs, in the order of their UUIDs.
type carriedCall struct {
	uuids [2]string
	media forward.Call
}

// carrier has the kernel carry the audio of the other node's calls, from a promotion until FreeSWITCH has them.
// It lasts as long as the events of one FreeSWITCH, without which it could not tell when to stop.
type carrier struct {
	*Calls
	core string
}

func (k carrier) run(ctx context.Context) error {
	defer k.load(nil)

	stoodBy := false
	for ctx.Err() == nil {
		switch promotion := k.options.Promotion(); {
		case promotion.At.IsZero():
			stoodBy = true
			k.standBy(ctx)
		case stoodBy:
			stoodBy = false
			k.carry(ctx, promotion)
		default:
			k.load(nil) // which shows whether this node could carry calls
		}

		select {
		case <-ctx.Done():
		case <-k.RoleChanged:
		case <-time.After(readInterval):
		}
	}
	return ctx.Err()
}

// standBy keeps the master's calls in the kernel, behind a closed gate.
func (k carrier) standBy(ctx context.Context) {
	k.mutex.Lock()
	clear(k.withdrawn)
	k.mutex.Unlock()

	stored, _ := k.readPicture(ctx) // Problem reports a database that is away
	k.load(k.carriable(stored, standbyAge))
}

// carry opens the gate only on a picture that was read after the promotion, and from then on only takes calls out.
func (k carrier) carry(ctx context.Context, promotion Promotion) {
	defer k.load(nil)

	asked := time.Since(promotion.At)
	stored, err := k.readPicture(ctx)
	if err != nil {
		k.options.Log.Warn("the kernel carries no audio, since the picture of the calls cannot be read", "error", err)
		return
	}

	calls := slices.DeleteFunc(k.carriable(stored, asked+freshAge+min(promotion.Silence, MaxSilence)), k.isOver)
	k.load(calls)
	k.noteBridge(k.forwarder.OpenGate())
	k.reportCarried(promotion, len(k.carriable(stored, maxAge))-len(calls))

	opened, recovering, readDue := time.Now(), time.Now(), time.Now().Add(lastWriteTime)
	for len(calls) > 0 && time.Since(promotion.At) < maxCarryTime {
		pause(ctx, carryInterval)
		now := k.options.Promotion()
		if ctx.Err() != nil || now.At != promotion.At {
			return
		}

		if now.Recovering {
			recovering = time.Now()
		}
		if time.Since(recovering) > checkDelay {
			calls = slices.DeleteFunc(calls, k.isUnrecovered)
		}
		if time.Now().After(readDue) {
			calls = k.confirm(ctx, calls)
			readDue = time.Now().Add(readInterval)
		}

		calls = slices.DeleteFunc(calls, k.isOver)
		k.load(calls)
		if time.Since(opened) > forward.GateTime/4 {
			k.noteBridge(k.forwarder.OpenGate())
			opened = time.Now()
		}
	}
}

func (k carrier) readPicture(ctx context.Context) (map[string]picture.Stored, error) {
	db, _, err := k.database()
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	stored, err := db.ReadPicture(ctx)
	if err != nil {
		return nil, err // a part of it will not do
	}
	return stored, nil
}

// carriable are the other node's calls in which each phone was sent just what the other one sent.
func (k carrier) carriable(stored map[string]picture.Stored, maxAge time.Duration) (calls []carriedCall) {
	isFit := func(leg picture.Stored) bool {
		isFloating := func(end netip.AddrPort) bool { return slices.Contains(k.options.Floating, end.Addr()) }
		moves := isFloating(leg.Media.Local) && !isFloating(leg.Media.Remote)
		return moves && leg.Core != k.core && leg.Age <= maxAge && !leg.Holding && (k.options.BridgeRecorded || !leg.Media.Recorded)
	}

	for _, first := range stored {
		second := stored[first.Partner]
		isPair := first.UUID < second.UUID && second.Partner == first.UUID && second.Core == first.Core
		if isPair && isFit(first) && isFit(second) && first.Media.Codec == second.Media.Codec {
			calls = append(calls, carriedCall{[2]string{first.UUID, second.UUID}, forward.Call{kernelLeg(first.Media), kernelLeg(second.Media)}})
		}
	}
	return calls
}

func kernelLeg(media picture.Media) forward.Leg {
	return forward.Leg{Local: media.Local, Remote: media.Remote, Audio: media.Audio, Keys: media.Keys}
}

// confirm leaves out the calls that the old master has changed since, as in a split or in its last moment.
func (k carrier) confirm(ctx context.Context, calls []carriedCall) []carriedCall {
	stored, err := k.readPicture(ctx)
	if err != nil {
		return calls // the old master has said nothing new, and the events here still count
	}

	return slices.DeleteFunc(calls, func(call carriedCall) bool {
		stands := func(i int) bool {
			leg := stored[call.uuids[i]]
			return leg.Core == k.core || kernelLeg(leg.Media) == call.media[i] && leg.Partner == call.uuids[1-i]
		}
		return !stands(0) || !stands(1)
	})
}

// isOver holds for a call that FreeSWITCH has again, or in which the phones may no longer be meant to hear each other.
func (k carrier) isOver(call carriedCall) bool {
	for i, uuid := range call.uuids {
		bridgedAt, parted := k.tracker.Course(uuid, call.uuids[1-i])
		if parted || !bridgedAt.IsZero() && time.Since(bridgedAt) > handBackTime || k.isWithdrawn(uuid) {
			return true
		}
	}
	return false
}

func (k carrier) isUnrecovered(call carriedCall) bool {
	bridgedAt, _ := k.tracker.Course(call.uuids[0], call.uuids[1])

	k.mutex.Lock()
	defer k.mutex.Unlock()
	return bridgedAt.IsZero() && k.checked[call.uuids[0]] == nil
}

func (k carrier) load(calls []carriedCall) {
	var media []forward.Call
	for _, call := range calls {
		media = append(media, call.media)
	}
	loaded, err := k.forwarder.Load(media)
	k.noteBridge(err)

	k.mutex.Lock()
	defer k.mutex.Unlock()
	k.bridge.Calls = loaded
}

func (k carrier) noteBridge(err error) {
	problem := ""
	if err != nil {
		problem = err.Error()
	}

	k.mutex.Lock()
	isNew := problem != "" && k.bridge.Problem == ""
	k.bridge.Problem = problem
	k.mutex.Unlock()

	if isNew {
		k.options.Log.Warn("the kernel cannot carry audio, so a failover is silent until each call is recovered", "error", err)
	}
}

func (k carrier) reportCarried(promotion Promotion, stale int) {
	k.mutex.Lock()
	carried := k.bridge.Calls
	k.bridge.Carried += uint64(carried)
	k.mutex.Unlock()

	if carried+stale > 0 {
		k.options.Log.Info("the kernel carries the audio", "calls", carried, "too_stale", stale,
			"after", time.Since(promotion.At).Round(time.Millisecond))
	}
}

// Bridge is nil when no audio is to be carried.
func (c *Calls) Bridge() *BridgeStatus {
	if c.forwarder == nil {
		return nil
	}

	c.mutex.Lock()
	defer c.mutex.Unlock()
	return new(c.bridge)
}

// withdraw stops the kernel from carrying these legs.
func (c *Calls) withdraw(legs ...*leg) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, l := range legs {
		c.withdrawn[l.uuid] = true
	}
}

func (c *Calls) isWithdrawn(uuid string) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.withdrawn[uuid]
}

// withdrawContradicted is for the calls that FreeSWITCH's own rows do not show as two legs that talk.
func (c *Calls) withdrawContradicted(plan *Plan) {
	for _, call := range plan.calls {
		if len(call.legs) != 2 || call.hold != holdNone {
			c.withdraw(call.legs...)
		}
	}
	for _, rowless := range plan.rowless {
		c.withdraw(&leg{uuid: rowless.UUID})
	}
}
