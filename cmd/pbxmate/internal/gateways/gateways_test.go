package gateways

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"pbxmate/test/rig"
)

const acme = `<include><!-- caf` + "\xe9" + ` -- old: <gateway name="old"/> -->
  <gateway name="acme">
    <param name="username" value="me%40corp.example"/>
    <param name="password" value="$${secret}<&x"/>
    <param name="proxy" value="old.example"/>
    <param name="proxy" value="sip.acme.example"/>
    <param name="from-domain" value="corp.example"/>
    <param name="from_user" value="ignored"/>
    <param name="register-transport" value="tcp"/>
    <param name="ping" value="25"/>
    <param name="destination-prefix" value="9"/>
    <variables><variable name="sip_cid_type" value="pid"/><variable name="a" value="b"/></variables>
  </gateway>
  <gateway name="by.address.example"><param name="register" value="no"/></gateway>
</include>`

func TestImportsAFolderWithItsVariables(t *testing.T) {
	dir := t.TempDir()
	rig.WriteFile(t, dir, "vars.xml", `<X-PRE-PROCESS cmd="set" data="secret=a&amp;b"/>`)
	rig.WriteFile(t, dir, "sip_profiles/external.xml", `<profile><X-PRE-PROCESS cmd="include" data="external/*.xml"/></profile>`)
	rig.WriteFile(t, dir, "sip_profiles/external/acme.xml", acme)

	const want = `# Warning: destination-prefix: not used; set prepend in the trunk's [[route]]
# Warning: from_user: not used, as in FreeSWITCH; write it with - for _
# Warning: the variable a: not used; if it matters, set it on the PBX's gateway to the edge
[[trunk]]
name = 'acme'
domain = 'sip.acme.example'
gateways = ['sip:sip.acme.example;transport=tcp']
username = 'me%40corp.example'
password = 'a&b<&x'
from_user = 'me@corp.example'
from_domain = 'corp.example'
asserted_identity = true
register = true
expires = 3600
register_user = 'me@corp.example'
register_domain = 'corp.example'
register_uri = 'sip:sip.acme.example;transport=tcp'
probe_interval = '25s'

[[trunk]]
name = 'by.address.example'
domain = 'by.address.example'
register = false

`
	for _, path := range []string{"", "sip_profiles", "sip_profiles/external.xml", "sip_profiles/external/acme.xml"} {
		var out strings.Builder
		if err := Import(&out, []string{filepath.Join(dir, path)}, ""); err != nil || out.String() != want {
			t.Errorf("%s: %v\n%s", path, err, &out)
		}
	}
}

func TestImportNamesTheFault(t *testing.T) {
	doubling := `<X-PRE-PROCESS cmd="set" data="v0=xx"/>`
	for i := range 40 {
		doubling += fmt.Sprintf(`<X-PRE-PROCESS cmd="set" data="v%d=$${v%d}$${v%[2]d}"/>`, i+1, i)
	}

	for text, want := range map[string]string{
		acme:                    `"acme" is skipped: password uses a variable that is not set`,
		"<include/>":            "there is no <gateway>",
		`<gateway name="a">`:    "has no </gateway>",
		"\n<gateway name=“a”/>": "a.xml:2: the line has a curly quote",
		`<gateway name="a b"/>`: "proxy: not a SIP address",
		doubling:                "expand to more than 16 MiB",
		`<X-PRE-PROCESS cmd="include" data="*.xml"/>`: "includes itself",
	} {
		err := Import(new(strings.Builder), []string{rig.WriteFile(t, t.TempDir(), "a.xml", text)}, os.DevNull)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzImport(f *testing.F) {
	f.Add(strings.ReplaceAll(acme, "$$", ""))
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "cmd") {
			t.Skip("might open files")
		}

		var out strings.Builder
		_ = Import(&out, []string{rig.WriteFile(t, t.TempDir(), "a.xml", text)}, os.DevNull)
		var file struct {
			Trunks []table `toml:"trunk"`
		}
		if err := toml.Unmarshal([]byte(out.String()), &file); err != nil {
			t.Errorf("%v in:\n%s", err, &out)
		}
	})
}
