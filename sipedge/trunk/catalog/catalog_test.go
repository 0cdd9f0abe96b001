package catalog

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog/schema"
	"pbxmate/test/rig"
)

func open(t *testing.T, dir, url string) *Catalog {
	t.Helper()
	c, err := Open(dir, slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	settings := new(Settings)
	rig.Must(t, conf.Decode("t.toml", fmt.Appendf(nil, "url = %q\ntrunks = 'uacreg'\ntimeout = '100ms'\n[trunk.a]\nmax_calls = 3", url), settings))
	pbx := &trunk.PBX{Name: "main", Address: sip.URI{Scheme: "sip", Host: "127.0.0.9"}}
	c.Configure(File{PBXs: []*trunk.PBX{pbx}, Database: settings}, func([]*trunk.Trunk) {})
	return c
}

const unused = "mysql://127.0.0.1:1/unused"

// uacreg takes each row's l_uuid, auth_proxy and flags, with spaces between.
func uacreg(rows ...string) *snapshot {
	s := &snapshot{Kind: schema.UACReg, Table: "uacreg", NameColumn: "l_uuid"}
	s.Trunks.Columns = strings.Fields("l_uuid auth_proxy flags l_username l_domain r_username r_domain auth_username auth_password")
	for _, row := range rows {
		s.Trunks.Rows = append(s.Trunks.Rows, strings.ReplaceAll(row+" l pbx.test r carrier.test u p\xff", " ", "\x00"))
	}
	return s
}

func TestProblemsAreNamed(t *testing.T) {
	c := open(t, t.TempDir(), unused)
	c.take(uacreg("good sip:127.0.0.9:5080 0", "thief sip:127.0.0.9:5060 0", "odd sip:a.test x", "any sip:0.0.0.0 0", "good sip:b.test 0"))
	var text strings.Builder
	c.Status().WriteText(&text)
	for _, want := range []string{
		"1 trunks", "thief: 127.0.0.9:5060 is the address of the PBX main", `odd: flags: "x"`, "is not one host", "good: an earlier row", "a: [database.trunk]",
	} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%q is missing from:\n%s", want, &text)
		}
	}
}

func TestStoredTrunksServeWhileTheDatabaseHangs(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer silent.Close()
	dir := t.TempDir()
	open(t, dir, unused).take(uacreg("a sip:a.test 0"))
	for _, scheme := range []string{"mysql", "postgres"} {
		c := open(t, dir, fmt.Sprint(scheme, "://u:hunter2@", silent.Addr(), "/k"))
		if err := c.Reload(t.Context()); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", scheme, err)
		}
		if e := c.Listing().Find("a"); e == nil || e.Trunk.Password != "p\xff" || e.Trunk.MaxCalls != 3 {
			t.Errorf("%s: the stored trunk is %+v", scheme, e)
		}
	}
}

func TestDamagedState(t *testing.T) {
	dir := t.TempDir()
	rig.WriteFile(t, dir, "trunk-tables", snapshotHeader+"\x03torn")
	c := open(t, dir, unused)
	c.take(uacreg("a sip:a.test 0"))

	rig.Must(t, os.Mkdir(filepath.Join(dir, "trunk-switches.json"), 0o700))
	if err := c.Switch("a", true); err == nil || c.Listing().Find("a").Trunk.Disabled {
		t.Errorf("a switch that cannot be stored gave %v", err)
	}
	dir = t.TempDir()
	rig.WriteFile(t, dir, "trunk-switches.json", `{"version": 2}`)
	if _, err := Open(dir, c.log); err == nil {
		t.Error("switches of another version were accepted")
	}
}

// Whatever came before, the trunk is as the last switch or the last change of its flags left it.
func TestTheLastWordCounts(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		dir := t.TempDir()
		c := open(t, dir, unused)
		var row, lasting, want bool
		load := func() {
			c.take(uacreg("a sip:a.test "+map[bool]string{false: "0", true: "1"}[row], "b sip:b.test 0"))
		}
		load()
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, 4), 1, 8).Draw(rt, "steps") {
			disabled := rapid.Bool().Draw(rt, "disabled")
			switch step {
			case 0:
				rig.Must(t, c.Switch("a", disabled))
				lasting, want = disabled, disabled
			case 1:
				rig.Must(t, c.SwitchForNow("a", disabled))
				want = disabled
			case 2:
				c.Unswitch(func(string) bool { return true })
				want = lasting
			case 3:
				c, want = open(t, dir, unused), lasting
			case 4:
				other := c.Listing().Find("b").Trunk
				row = !row
				lasting, want = row, row
				load()
				if c.Listing().Find("b").Trunk != other {
					rt.Fatal("an unchanged row was converted again")
				}
			}
			if got := c.Listing().Find("a").Trunk.Disabled; got != want {
				rt.Fatalf("disabled is %v", got)
			}
		}
	})
}

func TestTrunksAreOfferedAgainAfterAPanic(t *testing.T) {
	c := open(t, t.TempDir(), unused)
	var offered []*trunk.Trunk
	broken := false
	c.Configure(c.file, func(trunks []*trunk.Trunk) {
		if broken {
			panic("planted")
		}
		offered = trunks
	})

	broken = true
	err := fault.Edge.Contain(c.log, func() { c.take(uacreg("a sip:a.test 0")) })
	broken = false
	c.take(uacreg("a sip:a.test 0"))

	if err == nil || len(offered) != 1 {
		t.Errorf("after %v, the same rows offered %d trunks", err, len(offered))
	}
}

type faultyLog struct{}

func (faultyLog) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "cannot read the database") {
		panic("planted")
	}
	return len(line), nil
}

func TestAPanicIsAFailedRead(t *testing.T) {
	c := open(t, t.TempDir(), unused)
	c.take(uacreg("a sip:a.test 0"))
	c.log = slog.New(slog.NewTextHandler(faultyLog{}, nil))
	c.file.Database.URL = "" // so that the read fails, and is logged

	err := c.Reload(t.Context())
	if status := c.Status(); !errors.Is(err, fault.ErrPanic) || status.Error == "" || status.Trunks != 1 {
		t.Errorf("%v, %+v", err, status)
	}

	err = c.Reload(t.Context())
	if err == nil || errors.Is(err, fault.ErrPanic) {
		t.Errorf("the next read gave %v", err)
	}
}
