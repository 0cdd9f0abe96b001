package history

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

func search(t *testing.T, h *History, filter Filter) (ids []string) {
	t.Helper()
	for record, err := range h.Search(t.Context(), filter) {
		rig.Must(t, err)
		ids = append(ids, record.CallID)
	}
	return ids
}

func TestSearchSpansRestartsAndRotations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings := Settings{File: filepath.Join(t.TempDir(), "records"), MaxSizeMB: 1, KeepFiles: 4}
		start := time.Now()
		h := New(settings, quiet)
		var all []*Record
		for i := range 9000 {
			if i == 8000 {
				h = New(settings, quiet)
			}
			time.Sleep(time.Second)
			call := endedCall(strconv.Itoa(i), []int{sip.StatusOK, sip.StatusForbidden}[i%2], proxy.Rejected)
			call.To, call.Trunk, call.Tenant = fmt.Sprint("+44", i), []string{"a", `b"`, "c"}[i%3], []string{"", "acme.example"}[i%5%2]
			all = append(all, h.Add(call))
			synctest.Wait()
		}
		if _, err := os.Stat(settings.File + ".1"); err != nil {
			t.Fatal(err)
		}

		for _, filter := range []Filter{
			{}, {Number: "+4412"}, {Trunk: `b"`, Outcome: Failed}, {Domains: []string{"ACME.example"}},
			{Since: start.Add(time.Minute), Until: start.Add(time.Hour)},
		} {
			var want []string
			for _, record := range slices.Backward(all) {
				if filter.Matches(record) {
					want = append(want, record.CallID)
				}
			}
			if got := search(t, h, filter); len(got) == 0 || !slices.Equal(got, want) {
				t.Errorf("%+v: %d records, want %d", filter, len(got), len(want))
			}
		}

		recent, periods := h.Overview([]string{"acme.example"}, func(*Record) bool { return true })
		var sum Period
		for _, period := range periods {
			sum.add(period)
		}
		if sum.Calls != 3600 || sum.Answered != 1800 || len(recent) != 600 {
			t.Errorf("the tenant has %d recent calls, and in all %+v", len(recent), sum)
		}
		h.Flush(time.Minute)
		time.Sleep(time.Second)
	})
}

func TestSearchPassesOverDamageAndFindsWhatIsNotWritten(t *testing.T) {
	line := func(id string) string {
		return `{"version":1,"call_id":"` + id + `","ended":"2026-03-02T09:01:05Z"}` + "\n"
	}
	path := rig.WriteFile(t, t.TempDir(), "records", line("a")+strings.Repeat("\x00", 3*maxLineBytes)+"\nnull\n"+line("b")+`{"torn`)
	h := New(Settings{File: path, KeepFiles: 1, Disabled: true}, quiet)
	h.Add(endedCall("held", sip.StatusOK, ""))

	if got := search(t, h, Filter{}); !slices.Equal(got, []string{"held", "b", "a"}) {
		t.Errorf("got %q", got)
	}
}

func TestARecordThatIsNotUTF8IsFoundOnce(t *testing.T) {
	h := New(Settings{File: filepath.Join(t.TempDir(), "records"), MaxSizeMB: 1, KeepFiles: 1}, quiet)
	h.Add(endedCall("a\xff\xfe", sip.StatusOK, ""))
	h.Flush(time.Minute)

	if got := search(t, h, Filter{}); len(got) != 1 {
		t.Errorf("got %q", got)
	}
}

func TestReadingBackwardsGivesEveryLine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want []string
		for i, size := range rapid.SliceOfN(rapid.SampledFrom([]int{1, 9, blockBytes - 2, blockBytes - 1, blockBytes, 2*blockBytes + 1}), 0, 6).Draw(t, "sizes") {
			want = append(want, strings.Repeat(strconv.Itoa(i), size))
		}
		text := strings.Join(want, "\n") + rapid.SampledFrom([]string{"", "\n"}).Draw(t, "end")

		var got []string
		readBackwards(strings.NewReader(text), int64(len(text)), func(line []byte, _ error) bool {
			got = append(got, string(line))
			return true
		})
		if slices.Reverse(got); !slices.Equal(got, want) {
			t.Fatalf("%d lines, want %d", len(got), len(want))
		}
	})
}

func TestNoCellBecomesAFormula(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+15550100": "'+15550100", "-2": "'-2", "@SUM(A1)": "'@SUM(A1)", "  =1": "  '=1", "\t=1": "?=1", "a\r\n=1": "a??=1",
		"＝1": "'＝1", "a;=1": "a;'=1", `a;"=1`: `a;"'=1`, "Anne-Marie": "Anne-Marie", "id@host": "id@host",
	} {
		row := (&Record{CallRecord: proxy.CallRecord{From: text, FromName: text, To: text, Detail: text, CallID: text}}).CSVRow()
		for _, column := range []string{"from", "from_name", "to", "detail", "call_id"} {
			if got := row[slices.Index(CSVHeader, column)]; got != want {
				t.Errorf("%s: %q became %q, want %q", column, text, got, want)
			}
		}
	}
}

func TestMoments(t *testing.T) {
	now := time.Date(2026, 3, 2, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"2026-03-01": "2026-02-28 23:00:00", "2026-03-01 09:30": "2026-03-01 08:30:00", "2026-03-01T09:30:05Z": "2026-03-01 09:30:05",
		"90m": "2026-03-02 09:30:00", "2d": "2026-02-28 11:00:00",
	} {
		if got, err := ParseMoment(text, now); err != nil || got.UTC().Format(time.DateTime) != want {
			t.Errorf("%s: %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"7", "03/02/2026", "2026-02-30", "d"} {
		if _, err := ParseMoment(text, now); err == nil {
			t.Errorf("%s was taken for a time", text)
		}
	}
}

func FuzzParseMoment(f *testing.F) {
	f.Add("2026-03-01 09:30")
	f.Add("7d")
	f.Fuzz(func(t *testing.T, text string) {
		if moment, err := ParseMoment(text, time.Now()); err != nil && !moment.IsZero() {
			t.Errorf("%q gives both %v and an error", text, moment)
		}
	})
}
