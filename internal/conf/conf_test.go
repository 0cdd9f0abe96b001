package conf

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

type sampleTrunk struct {
	Name         string     `toml:"name"`
	Password     Secret     `toml:"password"`
	PasswordFile string     `toml:"password_file"`
	Expires      int        `toml:"expires"`
	Timeout      Duration   `toml:"timeout"`
	Allow        []Network  `toml:"allow"`
	Register     bool       `toml:"register"`
	Addresses    []string   `toml:"gateways"`
	Gateways     []struct{} `toml:"gateway"`
}

type sample struct {
	Advice
	StateDir string        `toml:"state_dir"`
	Trunks   []sampleTrunk `toml:"trunk"`
}

func (s *sample) Validate(c Checker) {
	for i := range s.Trunks {
		trunk, at := &s.Trunks[i], c.Key("trunk").Index(i)
		if trunk.Name == "" {
			at.Key("name").Errorf("missing; add it")
		}
		Range(at.Key("expires"), &trunk.Expires, 600, 1, 1000)
		at.Secret("password", &trunk.Password, trunk.PasswordFile)
	}
}

const clean = "[[trunk]]\nname = \"Zürich\"\ntimeout = \"2s\"\n\n[[trunk]]\nname = \"b\"\n"

func TestEncodingsGiveTheSameSettings(t *testing.T) {
	want := sample{Trunks: []sampleTrunk{{Name: "Zürich", Expires: 600, Timeout: Duration(2 * time.Second)}, {Name: "b", Expires: 600}}}
	files := []string{clean, "\ufeff" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "\n", "\r")}
	for _, order := range []unicode.Endianness{unicode.BigEndian, unicode.LittleEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(files[2])
			files = append(files, encoded)
		}
	}
	for _, file := range files {
		var got sample
		if err := Decode("f", []byte(file), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", file, got, err)
		}
	}
}

func TestMistakesNameLineKeyAndFix(t *testing.T) {
	for tail, want := range map[string]string{
		"expirs = 5":                    `f:7: trunk[2].expirs: unknown key; did you mean "expires"?`,
		`expires = "5"`:                 "f:7: trunk[2].expires: wrong kind of value; write a whole number",
		"expires = 5000":                "f:7: trunk[2].expires: 5000 is out of range; use 1 to 1000",
		"timeout = 2":                   `f:7: trunk[2].timeout: wrong kind of value; write it as text in quotes, with a unit`,
		`timeout = "soon"`:              `f:7: trunk[2].timeout: "soon" is not a length of time`,
		"allow = [\n\"::1\",\n\"x\"]":   `f:9: trunk[2].allow[2]: "x" is not a network`,
		"[[trunk]]":                     "f:7: trunk[3].name: missing",
		"[trunks]\na = 1":               `f:7: trunks: unknown key; did you mean "trunk"?`,
		"password = \"hunter2":          "f:7: password: ",
		"name = \"again\"":              "f:7: name: ",
		"password = \"\xe9\"":           "f: line 7 is not valid UTF-8",
		"password_file = \"/no/where\"": "f:7: trunk[2].password_file: open /no/where",
	} {
		err := Decode("f", []byte(clean+tail+"\n"), new(sample))
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q:\n got %v\nwant %s", tail, err, want)
		}
	}
}

func TestSecretComesFromAFileAndStaysHidden(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "pw"), []byte("\ufeffhunter2\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var got sample
	if err := Decode(filepath.Join(dir, "f"), []byte(clean+`password_file = "pw"`), &got); err != nil {
		t.Fatal(err)
	}
	if got.Trunks[1].Password.Reveal() != "hunter2" {
		t.Errorf("read %q", got.Trunks[1].Password.Reveal())
	}
	asJSON, _ := json.Marshal(got)
	if shown := fmt.Sprintf("%v %#v %s", got, got, asJSON); strings.Contains(shown, "hunter2") {
		t.Errorf("the secret shows in %s", shown)
	}
}

func TestSyntaxAdviceFitsTheMistake(t *testing.T) {
	for tail, want := range map[string]string{
		"register = yes":              "f:7: register: the value cannot be read; write true or false",
		"register = True":             "write true or false",
		"password = yes":              "write it as text in quotes",
		"timeout = 2s":                `with a unit: "30s"`,
		"expires = 600s":              "write a whole number",
		"allow = 192.0.2.1":           "write a list in brackets",
		`allow = ["::1" "::2"]`:       "write a list in brackets",
		"password = “hunter2”":        "a curly quote (“)",
		`password = "hunter2”`:        "a curly quote (”)",
		"password = \x93hunter2\x94":  "a curly quote (“)",
		"expires\u00a0= 5":            "a no-break space",
		"password =\u00a0\"hunter2\"": "a no-break space",
		"\u200bexpires = 5":           "an invisible character (U+200B)",
		`password = "hunter2\q"`:      "single quotes",
		`password = "hunter2`:         "a quote is not closed",
		`password = "hunter2";`:       "the line ends with ;",
		"password: hunter2":           "the = is missing",
		"; a note":                    "start one with #",
		"ölpreis = 1":                 "only in quotes",
		`gateway = "sip:a"`:           "write gateways = [",
		`gateway = ["sip:a"]`:         "write gateways = [",
		"[[trunk.gateways]]":          "[[trunk.gateway]]",
		"[trunk.gateway]":             "[[trunk.gateway]]",
		`secret = "hunter2"`:          `did you mean "password"?`,
		`state_dir = "x"`:             "move it to the top",
	} {
		err := Decode("f", []byte(clean+tail+"\n"), new(sample))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q:\n got %v\nwant %s", tail, err, want)
		}
	}
}

func TestStrayCharactersDrawAWarning(t *testing.T) {
	for tail, want := range map[string]string{
		`password = "hunter2 "`:        "f:7: trunk[2].password: the value ends with a space",
		"password = \"hunter\u200b2\"": "U+200B",
		`password = "'hunter2'"`:       "a quote at each end",
		`password = "hunter 2"`:        "",
		"# caf\xe9":                    "",
	} {
		var got sample
		err := Decode("f", []byte(clean+tail+"\n"), &got)
		said := got.Warnings.Error()
		if err != nil || (said == "") != (want == "") || !strings.Contains(said, want) || strings.Contains(said, "hunter") {
			t.Errorf("%q: got %q and %v, want %q", tail, said, err, want)
		}
	}
}

func TestReadersAreBounded(t *testing.T) {
	if err := Load("/dev/zero", new(sample)); err == nil || !strings.Contains(err.Error(), "16 MiB") {
		t.Errorf("the configuration: %v", err)
	}
	if _, err := ReadSecret("/dev/zero"); err == nil || !strings.Contains(err.Error(), "64 KiB") {
		t.Errorf("a secret: %v", err)
	}
}

func TestTheNumberOfPartsIsBounded(t *testing.T) {
	for _, part := range []string{"\n", "[", "{", `"",`, "a."} {
		_, err := document("f", []byte(strings.Repeat(part, maxLines+1)))
		if err == nil || !strings.Contains(err.Error(), "is too large") {
			t.Errorf("%q: got %v", part, err)
		}
	}
}

func TestDamagedStoredSecretIsNoticed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "edge-secret")
	whole, err := StoredSecret(path)
	if err != nil || CheckStoredSecret(path) != nil {
		t.Fatal(err, CheckStoredSecret(path))
	}

	for text, usable := range map[string]bool{"": false, strings.Repeat("\x00", 27): false, "\x81\x82": false, whole.Reveal()[:9]: true} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := StoredSecret(path)
		if (err == nil) != usable || !strings.Contains(fmt.Sprint(cmp.Or(err, CheckStoredSecret(path))), "delete it") {
			t.Errorf("%q: got %v and %v", text, err, CheckStoredSecret(path))
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(clean + "allow = [{a.b = 1}]\n[trunk.x]"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if strings.Contains(string(raw), "password_file") {
			t.Skip("would open files")
		}
		if err := Decode("f", raw, new(sample)); err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
