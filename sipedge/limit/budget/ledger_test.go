package budget

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/test/rig"
	"pbxmate/test/rig/redis"

	client "github.com/redis/go-redis/v9"
)

type file struct {
	Budgets []*Budget `toml:"budget"`
}

func (f *file) Validate(c conf.Checker) {
	Validate(c.Key("budget"), f.Budgets, func(conf.Checker, string) {})
}

func load(keys string) ([]*Budget, error) {
	var f file
	err := conf.Decode("test.toml", []byte("[[budget]]\n"+strings.ReplaceAll(keys, "; ", "\n")), &f)
	return f.Budgets, err
}

// node is a running ledger with one budget, named b.
type node struct {
	*Ledger
	t      *testing.T
	stop   func()
	ending atomic.Int32
	events chan Event
}

func start(t *testing.T, dir, keys string, jobs ...func(context.Context, *Ledger)) *node {
	budgets, err := load(`name = "b"; ` + keys)
	rig.Must(t, err)
	log := slog.New(slog.DiscardHandler)
	stored, err := journal.Open(filepath.Join(dir, "budgets"), log)
	rig.Must(t, err)

	n := &node{Ledger: Open(budgets, stored, log), t: t, events: make(chan Event, 10_000)}
	n.EndLockedCalls = func() { n.ending.Add(1) }
	n.OnEvent = func(e Event) { n.events <- e }

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { stored.Run(ctx) })
	running.Go(func() { n.Run(ctx) })
	for _, job := range jobs {
		running.Go(func() { job(ctx, n.Ledger) })
	}
	n.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(n.stop)
	return n
}

// call wants the limit that refuses it, or "".
func (n *node) call(key string, want Limit) []Claim {
	n.t.Helper()
	claims, refusal := n.Admit(nil, []ID{{"b", boundedKey(key)}}, Call{Tenant: "acme"})
	var got Limit
	if refusal != nil {
		got = refusal.Limit
	}
	if got != want {
		n.t.Fatalf("%q met %q, want %q", key, got, want)
	}
	return claims
}

func (n *node) end(claims []Claim) { n.Release(claims, func(ID) bool { return true }) }

func (n *node) summary() (text string) {
	list, _ := n.List(Selection{})
	for _, s := range list {
		text += fmt.Sprint(s.Key, " ", s.State, " ", s.Calls, " ", s.Attempts, " ", s.Minutes, ";")
	}
	return text
}

func (n *node) want(summary string) {
	n.t.Helper()
	if got := n.summary(); got != summary {
		n.t.Fatalf("\n got %s\nwant %s", got, summary)
	}
}

func TestAttemptsSlideOutOfThePeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir(), `max_attempts = 2; period = "10m"`)
		n.end(n.call("a", ""))
		time.Sleep(9 * time.Minute)
		n.end(n.call("a", ""))
		n.call("a", MaxAttempts)
		n.end(n.call("other", ""))

		time.Sleep(time.Minute)
		n.end(n.call("a", ""))
		n.call("a", MaxAttempts)

		time.Sleep(12 * time.Minute)
		if totals := n.Totals()[0]; totals.Accounts != 0 || totals.Refusals != 2 {
			t.Errorf("%+v", totals)
		}
	})
}

func TestMinutesLockDuringACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir(), `max_minutes = 10; action = "lock"`)
		first, second := n.call("a", ""), n.call("a", "")
		time.Sleep(time.Minute) // ringing is free
		n.Answer(first)
		n.Answer(second)

		time.Sleep(5*time.Minute - 1500*time.Millisecond)
		n.want("a open 2 2 9.95;")
		time.Sleep(2 * time.Second)
		if n.ending.Load() == 0 || n.Lockout(first) == nil {
			t.Fatal("the calls go on")
		}
		n.end(first)
		n.end(second)

		time.Sleep(10 * 24 * time.Hour / 100)
		n.call("a", MaxMinutes)
		_, _ = n.Clear(Selection{Budget: "b"})
		n.call("a", "")
		n.want("a open 1 1 0;")
	})
}

func TestAWarningRefusesNothingAndIsToldOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir(), `max_calls = 1; action = "warn"`)
		for range 50 {
			n.call("a", "")
		}
		n.want("a used_up 50 50 0;")
		if e := <-n.events; e.Kind != Warned || e.Tenant != "acme" || len(n.events) > 0 || n.Totals()[0].Warnings != 49 {
			t.Errorf("%+v and %d more, %+v", e, len(n.events), n.Totals())
		}
	})
}

func TestAFullTableLiftsNoLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, keys := t.TempDir(), `max_attempts = 1; action = "lock"; max_entries = 3`
		thief := "\xff" + strings.Repeat("é", 500)
		n := start(t, dir, keys)
		n.end(n.call(thief, ""))
		n.call(thief, MaxAttempts)
		for i := range 1000 {
			n.end(n.call(fmt.Sprint(i), ""))
		}

		n.call("busy", "")
		n.call("busy too", "")
		n.call("late", "")
		n.call("later", MaxAttempts) // it shares the overflow
		if accounts := n.Totals()[0].Accounts; accounts != 4 {
			t.Errorf("%d accounts", accounts)
		}

		time.Sleep(time.Second)
		n.stop()
		start(t, dir, keys).call(thief, MaxAttempts)
	})
}

func TestTenantsSeeOnlyTheirOwnAccounts(t *testing.T) {
	n := start(t, t.TempDir(), `max_calls = 9`)
	n.call("own", "")
	n.call("shared", "")
	n.Admit(nil, []ID{{"b", "shared"}, {"b", "theirs"}}, Call{Tenant: "other"})

	cleared, _ := n.Clear(Selection{Domains: []string{"acme"}})
	if len(cleared) != 1 {
		t.Errorf("%+v", cleared)
	}
	n.want("shared open 2 2 0;theirs open 1 1 0;own open 1 0 0;")
}

// Copies are lost, repeated and reordered. Once each node has heard the others' last, all agree on the true count.
func TestNodesAgreeWhateverTheOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(17, 1))
		var nodes []*node
		for range 3 {
			nodes = append(nodes, start(t, t.TempDir(), `max_attempts = 100000`))
		}
		copyOf := func(n *node) (values []string) {
			n.store()
			follower := n.journal.Follow()
			defer follower.Close()
			for _, change := range follower.Take() {
				values = append(values, change.Value)
			}
			return values
		}

		sent, sinceCleared := []string{""}, 0
		for step := range 2000 {
			time.Sleep(time.Duration(1+random.IntN(900)) * time.Millisecond)
			switch n := nodes[random.IntN(3)]; {
			case step%700 == 699:
				_, _ = n.Clear(Selection{})
				sinceCleared = 0
				for _, value := range copyOf(n) { // a node counts afresh from when it hears of it
					for _, other := range nodes {
						other.Merge(value)
					}
				}
			case step%3 == 0:
				n.end(n.call("a", ""))
				sinceCleared++
				sent = append(sent, copyOf(n)...)
			default:
				n.Merge(sent[random.IntN(len(sent))])
			}
		}

		for _, n := range nodes {
			for _, other := range nodes {
				for _, value := range copyOf(other) {
					n.Merge(value)
				}
			}
			n.want(fmt.Sprint("a open 0 ", sinceCleared, " 0;"))
		}
	})
}

func TestSharingThroughRedis(t *testing.T) {
	server := redis.Start(t)
	join := func() *node {
		return start(t, t.TempDir(), `max_calls = 2; action = "lock"`, func(ctx context.Context, l *Ledger) {
			options, _ := client.ParseURL(server.URL())
			shared := Redis{Ledger: l, Client: client.NewClient(options), Key: "budgets"}
			defer func() { _ = shared.Client.Close() }()
			shared.Run(ctx)
		})
	}
	await := func(n *node, summary string) {
		t.Helper()
		rig.Eventually(t, summary, func() bool { return n.summary() == summary })
	}

	a, b := join(), join()
	onA := a.call("x", "")
	await(b, "x open 1 1 0;")
	onB := b.call("x", "")
	b.call("x", MaxCalls)
	rig.Eventually(t, "the other node ends its call", func() bool { return a.ending.Load() > 0 })
	a.end(onA)
	b.end(onB)
	await(a, "x locked 0 2 0;")

	server.Kill()
	a.call("x", MaxCalls)
	a.end(a.call("y", ""))
	server.Resume(t)
	await(b, "x locked 0 2 0;y open 0 1 0;")
	a.stop()

	late := join()
	await(late, "x locked 0 2 0;y open 0 1 0;")
	_, _ = late.Clear(Selection{Key: new("x")})
	await(b, "y open 0 1 0;")
}

func TestTheStoredSampleOpens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sample, err := os.ReadFile("testdata/budgets-1")
		rig.Must(t, err)
		dir := t.TempDir()
		rig.WriteFile(t, dir, "budgets", string(sample))

		time.Sleep(time.Minute)
		start(t, dir, `max_calls = 2; action = "lock"`).want("1001@acme.example locked 0 3 1.5;")
	})
}

func TestMistakes(t *testing.T) {
	for keys, want := range map[string]string{
		`max_calls = 1`:                                "name: it is missing",
		`name = "a\r\nX: y"; max_calls = 1`:            "cannot name a budget",
		`name = "a"`:                                   "limits nothing",
		`name = "a"; max_calls = -1`:                   "max_calls",
		`name = "a"; max_minutes = nan`:                "max_minutes",
		`name = "a"; max_calls = 1; period = 3600`:     "period",
		`name = "a"; max_calls = 1; action = "block"`:  "action",
		`name = "a"; max_calls = 1; per = "$nope"`:     "not a variable",
		`name = "a"; max_calls = 1; when = "$rU = 00"`: "when",

		`name = "a"; max_calls = 1; [[budget]]; name = "a"; max_calls = 1`: "used twice",
	} {
		if _, err := load(keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", keys, err, want)
		}
	}
}
