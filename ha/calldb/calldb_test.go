package calldb_test

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
	"pbxmate/internal/conf"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
	"pbxmate/test/rig/postgres"
)

type server interface {
	URL() string
	Exec(t testing.TB, statements string)
}

func TestOnEachServer(t *testing.T) {
	for name, start := range map[string]func(*testing.T) server{
		"PostgreSQL": func(t *testing.T) server { return postgres.Start(t, postgres.Options{}) },
		"MariaDB":    func(t *testing.T) server { return mariadb.Start(t, mariadb.Options{}) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			t.Run("only foreign rows are rewritten", func(t *testing.T) { testRows(t, s) })
			t.Run("each pair has its own picture", func(t *testing.T) { testPicture(t, s) })
			t.Run("version 1 opens", func(t *testing.T) { testVersion1(t, s) })
		})
	}
}

func open(t *testing.T, s server, pair string) *calldb.DB {
	t.Helper()
	db, err := calldb.Open(conf.Secret(s.URL()), pair)
	rig.Must(t, err)
	t.Cleanup(db.Close)
	rig.Must(t, db.CreatePictureTable(t.Context()))
	return db
}

func testRows(t *testing.T, s server) {
	db, ctx := open(t, s, "pair"), t.Context()
	if db.Reach(ctx) == nil {
		t.Error("a database without FreeSWITCH's table counts as reached")
	}
	s.Exec(t, `CREATE TABLE recovery (runtime_uuid VARCHAR(255), technology VARCHAR(255), profile_name VARCHAR(255), uuid VARCHAR(255), metadata TEXT);
		INSERT INTO recovery VALUES ('old', 'sofia', 'p', 'a', 'A'), ('old', 'sofia', 'p', 'b', 'B'), ('old', 'verto', 'p', 'v', 'V'),
			('new', 'sofia', 'p', 'own', '<x>1</x>')`)
	want := func(core string, rows ...calldb.Row) {
		t.Helper()
		got, err := db.ForeignRows(ctx, core)
		missing := slices.ContainsFunc(rows, func(row calldb.Row) bool { return !slices.Contains(got, row) })
		if err != nil || len(got) != len(rows) || missing {
			t.Errorf("got %+v, %v; want %+v", got, err, rows)
		}
	}

	a, b := calldb.Row{UUID: "a", Profile: "p", Metadata: `it's ? \ $1`}, calldb.Row{UUID: "b", Profile: "p", Metadata: "B2", Deferred: true}
	rig.Must(t, db.Rewrite(ctx, "new", []calldb.Row{a, b, {UUID: "own", Metadata: "stale"}}))
	want("new", a, b)

	rig.Must(t, db.DropDeferred(ctx, "a"))
	rig.Must(t, db.DropDeferred(ctx, "b"))
	want("new", a)

	rig.Must(t, db.RenameVariable(ctx, "new", "x", "y"))
	want("old", calldb.Row{UUID: "own", Profile: "p", Metadata: "<y>1</y>"})
}

func testPicture(t *testing.T, s server) {
	ours, theirs, ctx := open(t, s, "ours"), open(t, s, "theirs"), t.Context()
	write := func(db *calldb.DB, change picture.Change, want ...string) {
		t.Helper()
		change.AsOf = time.Now().Add(-time.Hour)
		rig.Must(t, db.WritePicture(ctx, change))

		stored, err := db.ReadPicture(ctx)
		if got := slices.Sorted(maps.Keys(stored)); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
		if age := stored[want[0]].Age; age.Round(10*time.Minute) != time.Hour {
			t.Errorf("the picture is %s old", age)
		}
	}

	write(theirs, picture.Change{Core: "far", Legs: []picture.Leg{{UUID: "x"}}}, "x")
	write(ours, picture.Change{Core: "old", Legs: []picture.Leg{{UUID: "a"}, {UUID: "b"}}}, "a", "b")
	write(ours, picture.Change{Core: "old", Legs: []picture.Leg{{UUID: "c"}}, Ended: []string{"a"}}, "b", "c")
	write(ours, picture.Change{Core: "old", Whole: true, Legs: []picture.Leg{{UUID: "c"}, {UUID: "d"}}}, "c", "d")
	write(ours, picture.Change{Core: "new", Legs: []picture.Leg{{UUID: "c"}}}, "c", "d")

	rig.Must(t, ours.DropForeignPictures(ctx, "new"))
	write(ours, picture.Change{Core: "new"}, "c")
	write(theirs, picture.Change{Core: "far"}, "x")
}

// A standby of a later release finds these rows. Never change the sample: add one for a new version.
func testVersion1(t *testing.T, s server) {
	db := open(t, s, "upgraded")
	sample, err := os.ReadFile("testdata/leg-1.json")
	rig.Must(t, err)
	s.Exec(t, fmt.Sprintf(`INSERT INTO pbxmate_legs VALUES ('v1', 'upgraded', 'v1', 1, 0, ''), ('sample', 'upgraded', 'v1', 1, 0, '%s'),
		('later', 'upgraded', 'v1', 999, 0, '{"uuid":"later"}'), ('damaged', 'upgraded', 'v1', 1, 0, '{')`, sample))

	want := picture.Leg{
		UUID: "sample", Answered: true, Partner: "p", Caller: "a", Holding: true, HangupAt: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
		Dialog: picture.Dialog{
			Outbound: true, CallID: "c", Local: "<sip:a@h>;tag=1", Remote: "<sip:b@h>;tag=2", Target: "sip:b@192.0.2.20",
			Routes: "<sip:192.0.2.30;lr>", Via: "SIP/2.0/UDP 192.0.2.10;branch=z9hG4bK1", RequestURI: "sip:b@h", CSeq: 7, Transport: "udp",
			Source: netip.MustParseAddrPort("192.0.2.10:5060"), Peer: netip.MustParseAddrPort("192.0.2.20:5062"),
		},
		Place: picture.Place{
			Application: picture.Conference, Data: "room", Since: time.Date(2026, 1, 2, 3, 0, 0, 0, time.UTC), BaseScore: 5, Message: "/msg_1.wav",
			Seat: picture.Seat{Admitted: true, Muted: true, Deaf: true, Moderator: true},
		},
	}
	stored, err := db.ReadPicture(t.Context())
	if err != nil || len(stored) != 1 || stored["sample"].Leg != want {
		t.Errorf("got %+v, %v", stored, err)
	}

	sample, err = os.ReadFile("testdata/leg-1-media.json")
	rig.Must(t, err)
	s.Exec(t, fmt.Sprintf(`INSERT INTO pbxmate_legs VALUES ('talking', 'upgraded', 'v1', 1, 0, '%s')`, sample))
	media := picture.Media{
		Local: netip.MustParseAddrPort("192.0.2.10:20000"), Remote: netip.MustParseAddrPort("192.0.2.20:4000"),
		Codec: "PCMA/8000/20/1/", Audio: 8, Keys: 101, Recorded: true,
	}
	stored, err = db.ReadPicture(t.Context())
	if err != nil || stored["talking"].Media != media {
		t.Errorf("got %+v, %v", stored, err)
	}
}
