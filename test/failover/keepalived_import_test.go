package failover

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"pbxmate/ha"
	"pbxmate/ha/election"
	"pbxmate/ha/keepalived"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
)

func password(text string) string {
	return "authentication {\nauth_type PASS\nauth_pass " + text + "\n}"
}

// Each case is an instance of its own. Its lines come before the instance, or after a | inside it.
var keepalivedCases = []string{
	"|" + password("s3$cret"),
	"$cret=x\n|" + password("s3$cret"),
	"$cret=x\n|" + password("$cret-1"),
	"$A=one\n$B=${A}-2\n$A=two\n|" + password("$B"),
	"|" + password("a$$b$"),
	"|" + password("'quoted'"),
	"|" + password(`it's`),
	"|" + password(`back\sl`),
	"|" + password(`a\#b\!c`),
	"|" + password("ab#cd"),
	"|" + password("ab!cd"),
	"|" + password(`"a #{b"`),
	"|" + password(`ab"cd"`),
	"|" + password("longer-than-8"),
	"|" + password("${_INSTANCE}"),
	"|# M\xfcller\n" + password("zäh"),
	"|authentication {\nauth_pass secret\n}",
	"|authentication {\nauth_type pass\nauth_pass secret\n}",
	"|authentication { auth_type PASS }\nauthentication { auth_pass second }",
	"|strict_mode\n" + password("secret"),
	"|@pbx1 priority 150\n@pbx2 priority 50",
	"|@^pbx1 priority 150\n@^pbx2 priority 50",
	"|@pbx priority 150\n@pbx1",
	"@pbx1 $P=120\n@pbx2 $P=80\n|priority $P",
	"$X=a${_HASH}b\n|" + password("$X"),
	"$ENDS= \\\npriority 31 \\\n# a comment\n|$ENDS\nadvert_int 2",
	"$BOTH= \\\n priority 77 # why \\\n@pbx2 priority 78 \\\n advert_int 3\n|$BOTH",
	"|advert_int 2.6",
	"|advert_int 0.4",
	"|version 3\nadvert_int 0.256",
	"$LAST=3\n|virtual_ipaddress {\n~SEQ(N, $LAST) 198.51.100.${N}\n~SEQ(N, 20, -5, 10) 198.51.100.$N\n}",
	"|virtual_ipaddress {\n~LST({NET, HOST}, {100, 41}, {101, 42}) 198.51.${NET}.$HOST\n~LST(H, 43, 44) 198.51.100.$H\n}",
	"$TWO= \\\n198.51.102.${N}1 \\\n198.51.102.${N}2\n|virtual_ipaddress {\n~SEQ(N, 2) $TWO\n}",
	"|include DIR/{none,p}*.conf",
	"|@pbx2 include DIR/p1.conf",
	"|includer DIR/*1.conf",
	`|notify_master "/usr/bin/echo 'a b' c\\ d $HOME"`,
	`|notify_master '/usr/bin/echo "a b" \x41'`,
}

func TestTheImportReadsWhatKeepalivedReads(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	dir := t.TempDir()
	rig.WriteFile(t, dir, "p1.conf", "priority 61\n")
	rig.WriteFile(t, dir, ".hidden1.conf", "advert_int 9\n")
	rig.Must(t, os.Chmod(rig.WriteFile(t, dir, "p2.conf", "priority 62\n"), 0o755))

	var text strings.Builder
	for i, c := range keepalivedCases {
		before, inside, _ := strings.Cut(strings.ReplaceAll(c, "DIR", dir), "|")
		fmt.Fprintf(&text, "%svrrp_instance case%d {\ninterface eth0\nvirtual_router_id %[2]d\n"+
			"virtual_ipaddress { 203.0.113.%[2]d }\n%s\n}\n", before, i+1, inside)
	}
	path := rig.WriteFile(t, dir, "keepalived.conf", text.String())

	real := rig.Start(t, p.A.Command(rig.Tool(t, "keepalived"), "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
		"--dump-conf", "--config-id", "pbx1", "--use-file", path, "--pid", dir+"/main.pid", "--vrrp_pid", dir+"/vrrp.pid"))
	real.WaitFor(t, "Entering BACKUP STATE")
	dumps := strings.Split(real.Output(), "VRRP Instance = ")[1:]
	if len(dumps) != len(keepalivedCases) {
		t.Fatalf("keepalived has %d of the %d instances", len(dumps), len(keepalivedCases))
	}

	for i, dump := range dumps {
		table, err := keepalived.Import(path, keepalived.Choice{Instance: fmt.Sprint("case", i+1), ConfigID: "pbx1"})
		rig.Must(t, err)
		var file struct{ HA ha.Settings }
		rig.Must(t, toml.Unmarshal([]byte(table), &file))

		if got, want := summarizeImport(file.HA), summarizeDump(dump); got != want {
			t.Errorf("%q\n    imported: %s\n  keepalived: %s", keepalivedCases[i], got, want)
		}
	}
}

func summarizeImport(s ha.Settings) string {
	var addresses []string
	for _, address := range s.FloatingAddrs() {
		addresses = append(addresses, address.String())
	}
	var command string
	if len(s.NotifyMaster) > 0 {
		command = "'" + strings.Join(s.NotifyMaster, "' '") + "'"
	}

	sent := s.Password.Reveal()
	return fmt.Sprintf("%d %dms %q %s %s", s.Priority, s.Interval.Std().Milliseconds(), sent[:min(8, len(sent))], addresses, command)
}

func summarizeDump(dump string) string {
	all := func(pattern string) (values []string) {
		for _, match := range regexp.MustCompile(`(?m)`+pattern).FindAllStringSubmatch(dump, -1) {
			values = append(values, match[1])
		}
		return values
	}
	first := func(pattern string) string { return slices.Concat(all(pattern), []string{""})[0] }

	interval, _ := strconv.Atoi(first(`Advert interval = (\d+)`))
	if first(`Advert interval = \d+ (\S+)`) == "sec" {
		interval *= 1000
	}
	return fmt.Sprintf("%s %dms %q %s %s", first(` Priority = (\d+)`), interval, first(`Password = (.*)$`),
		all(` ((?:198|203)\.[\d.]+) dev eth0`), first(`Master state transition script = (.*), uid`))
}

func TestAfterASplitTheNeighboursPointAtTheKeepalivedMaster(t *testing.T) {
	t.Parallel()
	for name, instance := range map[string]string{"as it comes": "", "without announcing again": "garp_lower_prio_repeat 0\n"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := pair.New(t)
			master := p.B.StartKeepalived(t, "vrrp_instance VI_1 {\nversion 3\nadvert_int 0.5\ninterface eth0\nvirtual_router_id 15\n"+
				"priority 200\ngarp_master_delay 0\n"+instance+"unicast_peer {\n192.0.2.11\n}\nvirtual_ipaddress {\n192.0.2.10/24\n}\n}\n")
			master.WaitFor(t, "Entering MASTER STATE")
			p.Outside.IP(t, "neighbour replace "+pair.Floating+" dev eth0 nud stale lladdr "+p.B.Hardware(t))
			p.A.Start(t, pair.Table+"interval = \"500ms\"\n")
			p.A.Await(t, election.Standby)

			heal := p.A.Drop(t, "ip saddr "+p.B.Address+" ip protocol 112")
			healBack := p.B.Drop(t, "ip saddr "+p.A.Address+" ip protocol 112")
			p.A.Await(t, election.Master)
			p.AwaitNeighbour(t, pair.Floating, p.A)

			heal() // keepalived is heard first, so it never hears a second master
			p.A.Await(t, election.Standby)
			healBack()
			p.AwaitNeighbour(t, pair.Floating, p.B)
			if instance == "" {
				master.WaitFor(t, "with lower priority")
			}
			pair.Throughout(t, watch, "keepalived stays master", func() bool { return p.B.Has(t, pair.Floating) && !p.A.Has(t, pair.Floating) })
		})
	}
}
