package features_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/postgres"
)

const allFeatures = "[caller_id]\n" + slots + masking

// standInSchema has only the columns that pbxmate uses, with the booleans as text as in FusionPBX before 5.5.
const standInSchema = `
create table v_domains (domain_uuid uuid primary key, domain_name text);
create table v_dialplans (domain_uuid uuid, dialplan_uuid uuid primary key, app_uuid uuid, dialplan_context text, dialplan_name text,
	dialplan_continue text, dialplan_xml text, dialplan_order numeric, dialplan_enabled text, dialplan_description text);
create table v_dialplan_details (domain_uuid uuid, dialplan_uuid uuid, dialplan_detail_uuid uuid primary key, dialplan_detail_tag text,
	dialplan_detail_type text, dialplan_detail_data text, dialplan_detail_break text, dialplan_detail_inline text,
	dialplan_detail_group numeric, dialplan_detail_order numeric, dialplan_detail_enabled text);`

var schemaLine = regexp.MustCompile(`(?m)^\s*\$apps\[\$x\]\['db'\]\[\$y\]((?:\[[^\]]+\])+) = ["']([^"']*)["'];`)

// schema is FusionPBX's own when $FUSIONPBX_SOURCE names its source tree.
func schema(t *testing.T) string {
	source := os.Getenv("FUSIONPBX_SOURCE")
	if source == "" {
		t.Log("using a stand-in schema; set FUSIONPBX_SOURCE for the real one")
		return standInSchema
	}
	var statements, table, column string
	for _, app := range []string{"core/domains", "app/dialplans"} {
		text, err := os.ReadFile(filepath.Join(source, app, "app_config.php"))
		rig.Must(t, err)
		for _, line := range schemaLine.FindAllStringSubmatch(string(text), -1) {
			switch key, value := strings.TrimPrefix(line[1], "['fields'][$z]"), line[2]; {
			case key == "['table']['name']":
				table = value
				statements += "create table " + table + " ();\n"
			case key == "['name']" || key == "['name']['text']":
				column = value
			case key == "['type']" || key == "['type']['pgsql']":
				statements += fmt.Sprintf("alter table %s add %s %s;\n", table, column, value)
			case key == "['key']['type']" && value == "primary":
				statements += fmt.Sprintf("alter table %s add primary key (%s);\n", table, column)
			}
		}
	}
	return statements
}

type fusionSite struct {
	*testing.T
	db         *postgres.Server
	dir, cache string
}

func newFusionSite(t *testing.T) *fusionSite {
	s := &fusionSite{T: t, db: postgres.Start(t, postgres.Options{}), dir: t.TempDir(), cache: t.TempDir()}
	s.db.Exec(t, schema(t)+`
		insert into v_domains (domain_uuid, domain_name) values (gen_random_uuid(), 'a.test'), (gen_random_uuid(), 'b.test');
		insert into v_dialplans (dialplan_uuid, dialplan_name, dialplan_context, dialplan_order, dialplan_enabled, dialplan_xml)
			values (gen_random_uuid(), 'theirs', 'global', 10, 'true', '<!-- theirs -->');`)
	rig.WriteFile(t, s.dir, "config.conf", fmt.Sprintf("\ufeff#database system settings\r\ndatabase.0.type = pgsql\r\ndatabase.0.host = 127.0.0.1\r\n"+
		"database.0.port = %d\r\ndatabase.0.name = postgres\r\ndatabase.0.username = postgres\r\ndatabase.0.password = p@ss/w=rd\r\ncache.location = %s\r\n", s.db.Port, s.cache))
	return s
}

func (s *fusionSite) try(tables, args string) (string, error) {
	config := rig.WriteFile(s, s.dir, "pbxmate.toml", "[freeswitch]\npassword = \"any\"\n"+tables)
	output, err := exec.Command(rig.Binary(s), append(strings.Fields("fusionpbx "+args), "--config", config, "--fusionpbx-config", s.dir+"/config.conf")...).CombinedOutput()
	return string(output), err
}

func (s *fusionSite) run(tables, args, want string) {
	s.Helper()
	if output, err := s.try(tables, args); err != nil || !strings.Contains(output, want) {
		s.Fatalf("%s: %v, and no %q in:\n%s", args, err, want, output)
	}
}

func (s *fusionSite) text(query string, args ...any) (text string) {
	s.Helper()
	rig.Must(s, s.db.DB.QueryRow(`select coalesce((`+query+`)::text, '')`, args...).Scan(&text))
	return text
}

// served is the XML that calls in a domain get.
func (s *fusionSite) served(domain string) string {
	return s.text(`select string_agg(dialplan_xml, '' order by dialplan_order) from v_dialplans
		where dialplan_context in ($1, 'global') and dialplan_enabled::text = 'true'`, domain)
}

// edited is the XML that the editor's rows stand for. Like FusionPBX, it escapes nothing.
func (s *fusionSite) edited(domain string) string {
	return s.text(`select string_agg(format('<extension name="%s" continue="%s">%s</extension>', dialplan_name, dialplan_continue::text, (
		select string_agg(xml, '' order by number) from (
			select dialplan_detail_group as number, string_agg(case dialplan_detail_tag
				when 'condition' then format('<condition field="%s" expression="%s" break="%s">', dialplan_detail_type, dialplan_detail_data, coalesce(dialplan_detail_break, 'on-false'))
				else format('<action application="%s" data="%s" inline="%s"/>', dialplan_detail_type, dialplan_detail_data, coalesce(dialplan_detail_inline, 'false'))
			end, '' order by dialplan_detail_order) || '</condition>' as xml
			from v_dialplan_details d where d.dialplan_uuid = p.dialplan_uuid and dialplan_detail_enabled::text = 'true' group by 1) groups
	)), '' order by dialplan_order) from v_dialplans p where dialplan_context in ($1, 'global') and dialplan_name <> 'theirs'`, domain)
}

func TestFusionPBXInstall(t *testing.T) {
	s := newFusionSite(t)
	const theirs = "<!-- theirs -->"
	parksIn := func(domain string, times int) {
		t.Helper()
		xml := s.served(domain)
		before, after, _ := strings.Cut(xml, theirs)
		parks := strings.Count(after, `name="pbxmate_parking"`)
		if parks != times || strings.Count(after, "<extension") != times || strings.Contains(before, `name="pbxmate_parking"`) {
			t.Errorf("%s must have parking %d times after FusionPBX's first dialplan, and the hooks before it:\n%s", domain, times, xml)
		}
	}
	cached, other := rig.WriteFile(t, s.cache, "dialplan.a.test", "old"), rig.WriteFile(t, s.cache, "directory.201@a.test", "user")
	exists := func(path string) bool { _, err := os.Stat(path); return err == nil }

	s.run(allFeatures, "install --domain a.test --dry-run", "add pbxmate_parking to a.test")
	parksIn("a.test", 0)
	if !exists(cached) {
		t.Error("a dry run flushed the cache")
	}
	s.run(allFeatures, "install --domain a.test", "Flushed 1")
	s.run(allFeatures, "install --domain A.test", "needs no change")
	parksIn("a.test", 1)
	parksIn("b.test", 0)
	if exists(cached) || !exists(other) {
		t.Error("the flush did not remove exactly the dialplan")
	}
	if unsafe := s.text(`select string_agg(dialplan_detail_data, ' ') from v_dialplan_details
		where dialplan_detail_type || dialplan_detail_data ~* '[<>&"]|\$\$|system|spawn'`); unsafe != "" {
		t.Errorf("FusionPBX's editor would mangle: %s", unsafe)
	}

	s.run(allFeatures, "install --domain b.test", "add pbxmate_parking to b.test")
	s.run("[caller_id]", "install --domain a.test", "remove pbxmate_parking from a.test")
	parksIn("a.test", 0)
	parksIn("b.test", 1)
	s.run(allFeatures, "install --all", "remove pbxmate_parking from b.test")
	parksIn("a.test", 1)
	parksIn("b.test", 1)
	for args, want := range map[string]string{
		"uninstall --domain a.test": "installed for all domains", "install --domain c.test": "no domain", "install": "either --domain",
	} {
		if output, err := s.try(allFeatures, args); err == nil || !strings.Contains(output, want) {
			t.Errorf("%s: %v, and no %q in: %s", args, err, want, output)
		}
	}

	s.run("", "uninstall --all --dry-run", "remove pbxmate_parking from global")
	parksIn("a.test", 1)
	s.run("", "uninstall --all", "remove pbxmate_parking from global")
	s.run("", "uninstall --all", "needs no change")
	if left := s.served("a.test") + s.text("select count(*) from v_dialplan_details"); left != theirs+"0" {
		t.Errorf("left behind: %s", left)
	}
}

func TestFusionPBXCarriesCalls(t *testing.T) {
	pbx := startPBX(t)
	s := newFusionSite(t)
	s.run(allFeatures, "install --domain a.test", "add pbxmate_parking")
	for name, xml := range map[string]string{"as stored": s.served("a.test"), "as the editor saves it": s.edited("a.test")} {
		pbx.run(t, name, allFeatures, func(o *office) {
			o.install("<include>\n" + xml + "\n</include>\n")
			ann, ben := o.user("201"), o.user("202")
			path, header := o.recorded("X-Record", "call.wav")
			caller, held := o.callIn(bob, ann, header)
			o.press(held, "*1", maskedTone)
			caller.Say(secret)
			o.hold(held)
			dialled, ringing := o.consult(ann, ben)
			o.shows(ringing, bob)
			ringing.Reject(sip.StatusBusyHere)
			dialled.WaitEnded(o)
			held.Transfer(o, "*771")
			ben.Subscribe(o, "*771").Wait(o, true)
			retrieved := o.retrieves(ben, "*771", caller, bob)
			o.saySecret(caller, retrieved)
			o.press(retrieved, "*2", unmaskedTone)
			o.finish(caller, retrieved)
			o.holds(o.readRecording(path), farewell)
		})
	}
}
