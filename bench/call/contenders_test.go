// Package call benchmarks one outbound call through pbxmate and through Kamailio. Run it with `make bench`.
package call

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/sipedge/proxy"
	"pbxmate/test/rig"
	"pbxmate/test/rig/receiver"
	"pbxmate/test/rig/rtpengine"
	"pbxmate/test/rig/sipp"
)

const (
	edgeAddress = "127.0.0.1:5070"
	pbxHost     = "127.0.0.2"
	carrierHost = "127.0.0.3"
)

const tables = `
[edge]
listen = ["udp:` + edgeAddress + `"]

[[pbx]]
address = "sip:` + pbxHost + `:5060"

[[trunk]]
name = "t1"
domain = "carrier.test"
gateways = ["sip:` + carrierHost + `:5060"]
username = "acct"
password = "s3cret"
from_user = "acct"

[[route]]
prefix = ""
trunks = ["t1"]
`

// baselineVariable names another build of pbxmate, which then runs as a further contender.
const baselineVariable = "PBXMATE_BASELINE"

// edge starts a program under test.
type edge func(testing.TB) *rig.Process

// contender is a program under test. BenchmarkCall gives its cost as a ratio to each one in comparedWith that has run.
type contender struct {
	name         string
	start        edge
	comparedWith []string
}

// contenders are the programs that every benchmark runs, in order.
func contenders(b *testing.B) []contender {
	all := []contender{{name: "kamailio", start: kamailio}}

	if binary := os.Getenv(baselineVariable); binary != "" {
		if _, err := exec.LookPath(binary); err != nil {
			b.Fatalf("%s must be the absolute path of a pbxmate binary: %v", baselineVariable, err)
		}
		start := func(t testing.TB) *rig.Process { return rig.StartBuild(t, binary, tables).Process }
		all = append(all, contender{name: "baseline", start: start, comparedWith: []string{"kamailio"}})
	}

	return append(all, contender{name: "pbxmate", start: pbxmate, comparedWith: []string{"kamailio", "baseline"}})
}

func forEachContender(b *testing.B, run func(b *testing.B, start edge)) {
	for _, contender := range contenders(b) {
		b.Run(contender.name, func(b *testing.B) { run(b, contender.start) })
	}
}

func kamailio(t testing.TB) *rig.Process { return startKamailio(t) }

func kamailioWithRelay(t testing.TB) *rig.Process {
	return startKamailio(t, "-A", `RTPENGINE="udp:`+startRelay(t).HostPort()+`"`)
}

func pbxmateWithRelay(t testing.TB) *rig.Process {
	relayed := strings.Replace(tables, "[[trunk]]\n", "[[trunk]]\nmedia = \"relay\"\n", 1)
	return rig.StartDaemon(t, relayed+startRelay(t).Table()).Process
}

// startRelay reports the sessions that a run leaves behind. rtpengine's own CPU counts for neither contender.
func startRelay(t testing.TB) *rtpengine.Server {
	relay := rtpengine.Start(t, rtpengine.Options{})
	t.Cleanup(func() {
		if left := len(relay.Sessions(t)); left > 0 {
			t.Logf("sessions left at rtpengine: %d", left)
		}
	})
	return relay
}

func startKamailio(t testing.TB, more ...string) *rig.Process {
	p := rig.StartKamailio(t, "kamailio.cfg", append(more, "-m", "2048", "-x", "fm", "-X", "fm",
		"-l", "udp:"+edgeAddress, "-A", `GATEWAY="sip:`+carrierHost+`:5060"`, "-A", "PBX_HOST="+pbxHost)...)
	rig.Eventually(t, "Kamailio answers", answersOptions)
	return p
}

func pbxmate(t testing.TB) *rig.Process { return rig.StartDaemon(t, tables).Process }

func pbxmateWithRules(t testing.TB) *rig.Process {
	rules, err := os.ReadFile("rules.toml")
	rig.Must(t, err)
	return rig.StartDaemon(t, tables+string(rules)).Process
}

// budgetTable has each call's number understood, and counts the call.
const budgetTable = `
[[budget]]
name = "abroad"
when = '$called(abroad) == "no"'
per = "$user"
max_calls = 1000000
max_attempts = 1000000
max_minutes = 1000000
action = "lock"
`

func withBudget() string {
	return strings.Replace(tables, "[edge]", "[edge]\ncountry = \"GB\"", 1) + budgetTable
}

func pbxmateWithBudget(t testing.TB) *rig.Process { return rig.StartDaemon(t, withBudget()).Process }

// pbxmateWithWebhook has the budget too. It fails unless each call's three events have arrived, verified and in order.
func pbxmateWithWebhook(t testing.TB) *rig.Process {
	crm := receiver.Start(t, receiver.Options{OnlyCount: true})
	daemon := rig.StartDaemon(t, withBudget()+crm.Table())

	t.Cleanup(func() {
		rig.Eventually(t, "every call's events have arrived", func() bool {
			status, err := api.Get[agent.Status](context.Background(), daemon.Client, "/v1/status")
			rig.Must(t, err)
			return crm.WholeCalls() >= int(status.Edge.CallsEnded[string(proxy.CallerHungUp)])
		})
	})
	return daemon.Process
}

const spareTrunk = `
[[trunk]]
name = "n%d"
domain = "c%[1]d.test"
gateways = ["sip:127.1.%d.%d"]
username = "u%[1]d"
password = "p"
`

// pbxmateLoaded has 10,000 trunks and 100,000 prefixes, one of which is the call's.
func pbxmateLoaded(t testing.TB) *rig.Process {
	var text strings.Builder
	text.WriteString(tables + "[[route]]\nprefix = \"155501\"\ntrunks = [\"t1\"]\n")
	for i := range 9_999 {
		fmt.Fprintf(&text, spareTrunk, i, i/250, 1+i%250)
	}
	for i := range 99_998 {
		fmt.Fprintf(&text, "[[route]]\nprefix = \"%d\"\ntrunks = [\"n%d\"]\n", 200_000+7*i, i%9_999)
	}
	return rig.StartDaemon(t, text.String()).Process
}

func startCarrier(t testing.TB) *sipp.Run {
	return sipp.Start(t, "carrier.xml", carrierHost, 5060, "-aa")
}

func startPBX(t testing.TB, rate, calls int, talk time.Duration) *sipp.Run {
	limit := time.Duration(calls/rate)*time.Second*2 + talk + 40*time.Second
	return sipp.Start(t, "pbx.xml", pbxHost, 5060, "-s", "15550100",
		"-r", strconv.Itoa(rate), "-m", strconv.Itoa(calls), "-l", "200000",
		"-d", strconv.FormatInt(talk.Milliseconds(), 10),
		"-timeout", strconv.Itoa(int(limit.Seconds())), "-timeout_error", edgeAddress)
}
