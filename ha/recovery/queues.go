package recovery

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
)

const (
	queuePoll = 500 * time.Millisecond
	// agentRest is how long an agent whose call is being recovered is offered no other.
	agentRest = 5 * time.Second
)

// queueKeeper puts back the master's callers that a standby's FreeSWITCH marks abandoned as it starts,
// which it does after every failover. They would hear music for ever.
type queueKeeper struct {
	*Calls
	rows    map[string]calldb.Member // by leg, as last seen; mod_callcenter soon discards an abandoned one
	doubted []string                 // the legs that had no live row at the last look
}

// keepQueues runs until ctx ends. It reads the database only while this master has callers in a queue.
func (c *Calls) keepQueues(ctx context.Context) {
	keeper := queueKeeper{Calls: c}
	for ; ctx.Err() == nil; pause(ctx, queuePoll) {
		waiting := slices.DeleteFunc(c.tracker.Legs(), func(leg picture.Leg) bool {
			return leg.Place.Application != picture.CallCenter || leg.Partner != ""
		})
		if len(waiting) == 0 || !c.options.MayAct() {
			keeper = queueKeeper{Calls: c}
			continue
		}

		if err := keeper.look(ctx, waiting); err != nil {
			c.options.Log.Debug("cannot check the queues' callers", "error", err)
		}
	}
}

// look acts only on what it has seen twice, since a caller who is just leaving or joining has no live row either.
func (k *queueKeeper) look(ctx context.Context, waiting []picture.Leg) error {
	ctx, cancel := context.WithTimeout(ctx, prepareTimeout)
	defer cancel()

	db, _, err := k.database()
	if err != nil {
		return err
	}
	members, err := db.Members(ctx)
	if err != nil {
		return err
	}

	before := *k
	k.rows, k.doubted = map[string]calldb.Member{}, nil
	var lost []string
	for _, leg := range waiting {
		live := slices.IndexFunc(members, func(m calldb.Member) bool { return m.Session == leg.UUID && !m.Abandoned })
		if live >= 0 {
			k.rows[leg.UUID] = members[live]
			continue
		}

		k.rows[leg.UUID] = before.rows[leg.UUID]
		k.doubted = append(k.doubted, leg.UUID)
		if slices.Contains(before.doubted, leg.UUID) {
			lost = append(lost, leg.UUID)
		}
	}
	if len(lost) == 0 {
		return nil
	}
	return k.reinstate(ctx, db, lost, members)
}

func (k *queueKeeper) reinstate(ctx context.Context, db *calldb.DB, legs []string, members []calldb.Member) error {
	fs, err := k.dial(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()

	for _, leg := range legs {
		dump, err := fs.dump(ctx, leg)
		if err != nil {
			return err
		}
		waits := dump.Var("current_application") == string(picture.CallCenter) && dump.Var("cc_agent_found") == ""

		id := dump.Var("cc_member_uuid")
		candidates := append(slices.Clone(members), k.rows[leg])
		found := slices.IndexFunc(candidates, func(m calldb.Member) bool { return m.UUID == id })
		if !waits || id == "" || found < 0 || (found < len(members) && !members[found].Abandoned) {
			continue
		}

		member := candidates[found]
		member.Session = leg
		if err := db.Reinstate(ctx, member); err != nil {
			return err
		}
		k.options.Log.Warn("put a caller back in the queue, whom the other node had marked abandoned", "uuid", leg)
	}
	return nil
}

var agentName = regexp.MustCompile(`^[\w@.+-]+$`)

// agent names the queue agent whose phone this leg is, if it is one.
func (l *leg) agent() string {
	if name := l.channel.get("cc_agent"); l.channel.get("cc_side") == "agent" && agentName.MatchString(name) {
		return name
	}
	return ""
}

// restAgent bridges the time until trackAgent, for loading mod_callcenter has made every agent free.
func (l *leg) restAgent(ctx context.Context, fs freeswitch) {
	if name := l.agent(); name != "" {
		_, _ = fs.api(ctx, fmt.Sprintf("callcenter_config agent set ready_time %s %d", name, time.Now().Add(agentRest).Unix()))
	}
}

// trackAgent keeps an agent busy until the recovered call ends.
func (k *checker) trackAgent(ctx context.Context, l *leg) {
	if name := l.agent(); name != "" {
		k.command(ctx, l, "uuid_broadcast", "callcenter_track::"+name+" aleg")
	}
}
