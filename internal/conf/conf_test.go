package conf

import (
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
	Name         string    `toml:"name"`
	Password     Secret    `toml:"password"`
	PasswordFile string    `toml:"password_file"`
	Expires      int       `toml:"expires"`
	Timeout      Duration  `toml:"timeout"`
	Allow        []Network `toml:"allow"`
}

type sample struct {
	Trunks []sampleTrunk `toml:"trunk"`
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
	want := sample{[]sampleTrunk{{Name: "Zürich", Expires: 600, Timeout: Duration(2 * time.Second)}, {Name: "b", Expires: 600}}}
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
