package rules_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/condition"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
)

func readDoc(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(rig.Root(t), "docs", name))
	rig.Must(t, err)
	return string(text)
}

// examples holds the manual's TOML blocks, each under the name of its first rule.
func examples(t *testing.T) map[string]string {
	all := map[string]string{}
	for _, block := range regexp.MustCompile("(?s)```toml\n(.*?name = \"(.*?)\".*?)```").FindAllStringSubmatch(readDoc(t, "rules.md"), -1) {
		all[block[2]] = block[1]
	}
	return all
}

const exampleTables = `
CREATE TABLE blocked (number VARCHAR(64), reason VARCHAR(64));
INSERT INTO blocked VALUES ('666', 'fraud');
CREATE TABLE usr_preferences (id INT, uuid VARCHAR(64), username VARCHAR(255), domain VARCHAR(64), attribute VARCHAR(32), type INT, value VARCHAR(128));
INSERT INTO usr_preferences VALUES (2, '', '201', 'pbx.test', 'identity', 0, '<sip:new@a>'), (1, '', '201', 'pbx.test', 'identity', 0, '<sip:old@a>'),
	(3, '', '201', 'other.test', 'identity', 0, '<sip:other@a>');`

func TestEveryExampleInTheManual(t *testing.T) {
	t.Parallel()
	posts := make(chan string, 1)
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch {
		case r.Method == http.MethodPost:
			posts <- r.URL.Path + " " + r.Header.Get("Authorization") + " " + string(body)
		case r.URL.Query().Get("number") == "+15550123":
			fmt.Fprint(w, `{"name": "Zo\u00eb \"Z\"", "id": 7}`)
		default:
			http.NotFound(w, r)
		}
	}))
	defer web.Close()
	db := mariadb.Start(t, mariadb.Options{})
	db.Exec(t, exampleTables)
	database := fmt.Sprintf("[database]\nurl = %q\n", db.URL())
	s := newSite(t, "")
	writePlaces(t, filepath.Join(filepath.Dir(s.ConfigPath), "GeoLite2-City.mmdb"))

	checks := map[string]func(*site){
		"premium": checkPremium, "headers": checkHeaders, "e164": checkAddresses, "codecs": checkCodecs, "fax": checkTrunkChoice,
		"friends": checkDrops, "out-of-credit": checkFailures, "caller-name": checkWebLookup, "blocklist": checkSQLLookups, "place": checkPlaces,
		"emergency": func(s *site) {
			checkEmergency(s)
			s.equal(<-posts, `/emergency Bearer secret {"extension":"201","number":"911"}`)
		},
	}
	all := examples(t)
	if len(all) != len(checks) {
		t.Errorf("%d examples have %d checks", len(all), len(checks))
	}
	for name, example := range all {
		t.Run(name, func(t *testing.T) {
			if name == "blocklist" {
				example += database
			}
			s.Reload(t, s.tables(strings.ReplaceAll(example, "https://web.example", web.URL)))
			checks[name](s.with(t))
		})
	}
}

func checkPremium(s *site) {
	s.equal(s.pbx.gets(s.pbx.call("201", "9001")).Summary(), "403 Not Allowed")
	s.acme.gets(s.pbx.call("201", "8001"))
	listing, err := s.Command(s.t, "rule", "list")
	rig.Must(s.t, err)
	s.equal(strings.Join(strings.Fields(listing)[4:], " "), "premium outbound 1 0")
}

func checkHeaders(s *site) {
	got := s.acme.gets(s.pbx.call("201", "1", "x-fs-support: a", "Remote-Party-ID: b", "X-FSX: kept", "p-asserted-identity: c", "X-Customer: first"))
	s.equal(fmt.Sprint(got.Values("X-FS-Support"), got.Values("Remote-Party-ID"), got.Values("X-FSX"), got.Values("P-Asserted-Identity"), got.Values("X-Customer")),
		`[] [] [kept] ["Desk" <sip:+1555201@acme.example>] [first 42]`)
}

func checkAddresses(s *site) {
	describe := func(m *sip.Message) string {
		from, _ := sip.CutTag(m.Get(sip.From))
		return m.URI + " " + from + " " + m.Get(sip.To)
	}
	s.equal(describe(s.acme.gets(s.pbx.call("201", "004930"))), `sip:+4930@acme.example;user=phone "Acme Ltd" <sip:+1555201@acme.example> <sip:+4930@acme.example>`)
	call := s.pbx.call("201", "1", "Privacy: id")
	got := s.acme.gets(call)
	s.equal(describe(got), `sip:1@acme.example;user=phone "Anonymous" <sip:anonymous@anonymous.invalid> <sip:1@acme.example;user=phone>`)
	s.acme.reply(got, sip.StatusRinging)
	s.equal(s.pbx.gets(call).Get(sip.From), call.Get(sip.From))
}

func checkCodecs(s *site) {
	call := s.pbx.request(sip.INVITE, "201", "1", "Content-Type: application/sdp")
	call.Body = "v=0\r\nm=audio 4000 RTP/AVP 9 0 18 8 101\r\na=fmtp:18 annexb=no\r\na=rtpmap:101 telephone-event/8000\r\n"
	s.equal(s.acme.gets(s.pbx.send(call)).Body, "v=0\r\nm=audio 4000 RTP/AVP 8 0 101\r\na=rtpmap:101 telephone-event/8000\r\n")
}

func checkTrunkChoice(s *site) {
	s.backup.gets(s.pbx.call("201", "1", "X-Fax: yes"))
	s.backup.reply(s.backup.gets(s.pbx.send(s.pbx.request("MESSAGE", "201", "1"))), sip.StatusOK)
	s.acme.gets(s.pbx.call("201", "1"))
}

func checkDrops(s *site) {
	s.acme.call("+15550000002", "1")
	s.WaitFor(s.t, "reason=rule_dropped detail=nuisance")
	call := s.acme.call("+15550000001", "1")
	got := s.pbx.gets(call)
	s.pbx.reply(got, 183)
	s.pbx.reply(got, sip.StatusRinging)
	s.equal(s.acme.gets(call).Summary(), "180 Reason")
}

func checkFailures(s *site) {
	call := s.pbx.call("201", "1")
	s.acme.reply(s.acme.gets(call), 402)
	s.backup.reply(s.backup.gets(call), sip.StatusDecline)
	s.equal(s.pbx.gets(call).Summary(), "486 Busy Here")
}

func checkEmergency(s *site) {
	s.acme.gets(s.pbx.call("201", "911")) // before the message is answered
	message := s.pbx.getsMethod("MESSAGE")
	s.pbx.reply(message, sip.StatusOK)
	s.equal(message.URI+" "+message.Body, "sip:100@"+s.pbx.Addr.String()+" Extension 201 dialled 911")
	s.WaitFor(s.t, `level=WARN msg=rule rule=emergency text="201 dialled 911"`)
}

func checkWebLookup(s *site) {
	s.equal(s.pbx.gets(s.acme.call("+15550123", "1")).Address(sip.From).Name(), `Zoë "Z"`)
	s.equal(s.pbx.gets(s.acme.call("+15550124", "1")).Address(sip.From).Name(), "Unknown")
}

func checkSQLLookups(s *site) {
	s.equal(s.pbx.gets(s.pbx.call("201", "666")).Summary(), "403 Blocked (fraud)")
	s.equal(s.acme.gets(s.pbx.call("201", "1'OR'1'='1")).Header("P-Preferred-Identity"), "<sip:new@a>")
	s.equal(s.acme.gets(s.pbx.call("'OR''='", "1")).Header("P-Preferred-Identity"), "")
}

func checkPlaces(s *site) {
	s.equal(s.pbx.gets(s.acme.call("1", "1")).Header("X-Place"), "Cologne, DE")
	s.equal(s.pbx.gets(s.backup.call("1", "1")).Header("X-Place"), "")
}

// writePlaces puts the carrier acme in Cologne.
func writePlaces(t *testing.T, path string) {
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "GeoLite2-City", IncludeReservedNetworks: true})
	rig.Must(t, err)
	_, network, _ := net.ParseCIDR("127.0.0.3/32")
	rig.Must(t, tree.Insert(network, mmdbtype.Map{
		"country": mmdbtype.Map{"iso_code": mmdbtype.String("DE")},
		"city":    mmdbtype.Map{"names": mmdbtype.Map{"de": mmdbtype.String("Köln"), "en": mmdbtype.String("Cologne")}},
	}))
	file, err := os.Create(path)
	rig.Must(t, err)
	_, err = tree.WriteTo(file)
	rig.Must(t, err)
	rig.Must(t, file.Close())
}

func TestTheManualNamesEveryVariableAndItsConditionsCompile(t *testing.T) {
	manual := readDoc(t, "rules.md")
	for _, name := range variable.Names() {
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("%s is missing", name)
		}
	}
	section := regexp.MustCompile(`(?s)## Conditions.*?##`).FindString(manual)
	for _, example := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(section, -1) {
		if _, err := condition.Compile(strings.ReplaceAll(example[1], `\|`, "|")); err != nil {
			t.Errorf("%s: %v", example[1], err)
		}
	}
}

type referenceSettings struct {
	rules.Settings
	Ban ban.Settings `toml:"ban"`
}

func (s *referenceSettings) Validate(c conf.Checker) {
	s.Settings.Validate(c, rules.Surroundings{HasTrunk: func(name string) bool { return name == "acme" }})
	s.Ban.Validate(c)
}

func TestTheReferenceLoadsAndHasEveryKey(t *testing.T) {
	reference := readDoc(t, "reference/rules.toml")
	rig.Must(t, conf.Decode("rules.toml", []byte(reference), new(referenceSettings)))
	var written []string
	table := ""
	for _, line := range regexp.MustCompile(`(?m)^(?:# )?(?:\[+([\w.]+)\]|(\w+) = )`).FindAllStringSubmatch(reference, -1) {
		if line[1] != "" {
			table = line[1]
		} else {
			written = append(written, table+"."+line[2])
		}
	}
	slices.Sort(written)
	written = slices.Compact(written)
	if keys := conf.Keys(new(referenceSettings)); !slices.Equal(written, keys) {
		t.Errorf("\nwritten %v\nin code %v", written, keys)
	}
}
