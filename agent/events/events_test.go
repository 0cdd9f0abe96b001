package events

import (
	"context"
	"encoding/json"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

// fill gives a value to some of a struct's fields, so that a field which json.go forgets is found.
func fill(t *rapid.T, v reflect.Value) {
	for _, field := range v.Fields() {
		if !rapid.Bool().Draw(t, "set") {
			continue
		}
		switch value := field.Addr().Interface().(type) {
		case *string:
			*value = rapid.OneOf(rapid.String(), rapid.StringMatching(`[ -~]*`), rapid.Just("\xff\n")).Draw(t, "text")
		case *bool:
			*value = true
		case *int:
			*value = rapid.Int().Draw(t, "number")
		case *time.Time:
			*value = time.UnixMilli(rapid.Int64Range(0, 1<<42).Draw(t, "time")).UTC()
		case **Details:
			*value = new(Details)
			fill(t, field.Elem())
		default:
			t.Fatalf("cannot fill a %T", value)
		}
	}
}

func TestJSONIsThatOfTheLibrary(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := Event{ID: ID{7, 9}, Type: CallEnded, Version: 1, Timestamp: time.Unix(1, 0).UTC(), Tenant: rapid.String().Draw(t, "tenant")}
		fill(t, reflect.ValueOf(&e.Data).Elem())

		want, _ := json.Marshal(e)
		if got := e.AppendJSON(nil); string(got) != string(want) {
			t.Fatalf("got  %s\nwant %s", got, want)
		}
	})
}

func FuzzID(f *testing.F) {
	f.Add("8f00000000000001-17")
	f.Fuzz(func(t *testing.T, text string) {
		var id, again ID
		if id.UnmarshalText([]byte(text)) == nil && (again.UnmarshalText(id.Append(nil)) != nil || again != id) {
			t.Errorf("%q is read as %v, and that as %v", text, id, again)
		}
	})
}

var eventLine = regexp.MustCompile(`(?m)^event: (.*)$`)

// streamed lists the types that a stream is sent at once.
func streamed(b *Bus, filter Filter, lastSeen ID) string {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	reply := httptest.NewRecorder()
	b.Stream(ctx, reply, filter, &lastSeen)

	var types []string
	for _, match := range eventLine.FindAllStringSubmatch(reply.Body.String(), -1) {
		types = append(types, match[1])
	}
	return strings.Join(types, " ")
}

func TestStreamResumesOrTellsOfTheGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBus(func(*Event) {})
		publish := func(kind Type, tenant string) ID {
			e := &Event{Type: kind, Tenant: tenant}
			b.Publish(e)
			return e.ID
		}
		check := func(filter Filter, lastSeen ID, want string) {
			t.Helper()
			if got := streamed(b, filter, lastSeen); got != want {
				t.Errorf("after %v: got %.80q, want %.80q", lastSeen, got, want)
			}
		}

		publish(TrunkDown, "")
		check(Filter{}, ID{}, "stream.gap")

		first := publish(CallRinging, "a.test")
		publish(CallAnswered, "b.test")
		last := publish(TrunkUp, "")
		check(Filter{}, first, "call.answered trunk.up")
		check(Filter{}, last, "")
		check(Filter{Types: []Pattern{"trunk.*"}}, first, "trunk.up")
		check(Filter{Domains: []string{"A.test"}}, ID{Run: 1, Sequence: 2}, "stream.gap call.ringing")
		check(Filter{Domains: []string{"c.test"}}, ID{Run: last.Run, Sequence: 99}, "stream.gap")

		for range keptEvents - 1 {
			publish(CallEnded, "")
		}
		check(Filter{Types: []Pattern{"trunk.*"}}, ID{Run: last.Run, Sequence: last.Sequence - 1}, "trunk.up")
		check(Filter{Types: []Pattern{"trunk.*"}}, first, "stream.gap trunk.up")

		last = publish(TrunkUp, "")
		time.Sleep(resumeWindow + time.Second)
		if b.Listening() {
			t.Error("events are still made for a stream that has long gone")
		}
		check(Filter{}, last, "stream.gap")
	})
}
