package media

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
	"pbxmate/test/rig/rtpengine"
)

func wantRelay(t *testing.T, relay *rtpengine.Server, caller, callee *leg) {
	t.Helper()
	connect(caller, callee)
	if !slices.ContainsFunc(relay.Sessions(t), func(id string) bool { return strings.HasPrefix(id, caller.callID) }) {
		t.Errorf("the call is not at %s", relay.HostPort())
	}
	talk(caller, callee)
	hangUp(caller, callee)
}

func writePlaces(t *testing.T, path string) {
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "GeoLite2-City", IncludeReservedNetworks: true})
	rig.Must(t, err)
	for host, place := range map[string][2]string{pbxHost: {"CA", "94107"}, carrierHost: {"NY", "10001"}} {
		_, network, _ := net.ParseCIDR(host + "/32")
		rig.Must(t, tree.Insert(network, mmdbtype.Map{
			"country":      mmdbtype.Map{"iso_code": mmdbtype.String("US")},
			"subdivisions": mmdbtype.Slice{mmdbtype.Map{"iso_code": mmdbtype.String(place[0])}},
			"postal":       mmdbtype.Map{"code": mmdbtype.String(place[1])},
		}))
	}

	file, err := os.Create(path)
	rig.Must(t, err)
	_, err = tree.WriteTo(file)
	rig.Must(t, err)
	rig.Must(t, file.Close())
}

func TestTheManualsRulesPickTheNearestRelay(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile(filepath.Join(rig.Root(t), "docs", "media.md"))
	rig.Must(t, err)
	example := regexp.MustCompile("(?s)### The nearest relay.*?```toml\n(.*?)```").FindStringSubmatch(string(manual))[1]

	var relays [3]*rtpengine.Server
	for set := range relays {
		relays[set] = rtpengine.Start(t, rtpengine.Options{})
		example = strings.Replace(example, fmt.Sprintf("192.0.2.%d0:2223", set+3), relays[set].HostPort(), 1)
	}
	s := newSite(t, "")
	writePlaces(t, filepath.Join(filepath.Dir(s.ConfigPath), "GeoLite2-City.mmdb"))
	s.Reload(t, s.tables("", relayed+example))

	pbx, carrier := s.legs()
	wantRelay(t, relays[1], pbx, carrier)
	pbx, carrier = s.legs()
	wantRelay(t, relays[2], carrier, pbx)
	pbx, _ = s.legs()
	wantRelay(t, relays[0], s.backup.newLeg(s.edge, pbx.callID), pbx)

	// The calls fall back to set 0 before any ping has shown that their own is down.
	relays[1].Freeze(t)
	pbx, carrier = s.legs()
	wantRelay(t, relays[0], pbx, carrier)
	relays[1].Signal(syscall.SIGCONT)
	s.waitShows("status --json", `"failures":1,`)
	relays[1].WaitSessions(t, 0)

	relays[2].Kill()
	pbx, carrier = s.legs()
	wantRelay(t, relays[0], carrier, pbx)
}

func TestKamailiosTable(t *testing.T) {
	t.Parallel()
	first, second := rtpengine.Start(t, rtpengine.Options{}), rtpengine.Start(t, rtpengine.Options{})
	schema, err := os.ReadFile("/usr/share/kamailio/mysql/rtpengine-create.sql")
	rig.Must(t, err)
	create, _, _ := strings.Cut(string(schema), "INSERT")

	db := mariadb.Start(t, mariadb.Options{})
	db.Exec(t, create+fmt.Sprintf(`INSERT INTO rtpengine (setid, url, disabled) VALUES
		(0, 'udp:%s', 0), (0, 'udp:localhost:%d', 1), (0, 'unix:/run/rtpengine.sock', 0);`, first.HostPort(), second.Port))
	s := newSite(t, relayed+fmt.Sprintf("[database]\nurl = %q\nrtpengine = \"rtpengine\"\npoll_interval = \"200ms\"\n", db.URL()))
	s.waitShows("status", "0 (disabled)", "url: not the UDP address")

	up, upCarrier := s.legs()
	connect(up, upCarrier)
	first.WaitSessions(t, 1)

	db.Exec(t, "DELETE FROM rtpengine WHERE id = 1; UPDATE rtpengine SET disabled = 0;")
	s.waitShows("status", "removed")
	exchange(up, upCarrier, sip.INVITE, up.audio(), upCarrier.audio())
	hangUp(up, upCarrier)
	first.WaitSessions(t, 0)

	db.Stop(t)
	s.Restart(t)
	pbx, carrier := s.legs()
	wantRelay(t, second, pbx, carrier)
}
