package recording

import (
	"reflect"
	"testing"
	"time"

	"pbxmate/esl"
)

// Calls hold these across an upgrade. Never change them: add samples for a new version.
const (
	maskVersion1  = "v1.eyJsZWciOiJhIiwiY29yZSI6ImIiLCJieSI6IjIwMUBhLnRlc3QiLCJzaW5jZSI6IjIwMjYtMDMtMDJUMTA6MTU6MDdaIiwiaGlkZXNfZGlnaXRzIjp0cnVlLCJ3YXNfc2Vuc2l0aXZlIjp0cnVlfQ"
	filesVersion1 = "v1.eyJsZWciOiJhIiwiY29yZSI6ImIiLCJmaWxlcyI6W3sicGF0aCI6Ii9yLzEud2F2Iiwib3B0aW9ucyI6WyJSRUNPUkRfU1RFUkVPPXRydWUiXSwiYXBwZW5kYWJsZSI6dHJ1ZSwibW92ZWQiOnRydWUsImludGVycnVwdGVkIjp0cnVlfV19"

	maskVersion1WithTenants = "v1.eyJsZWciOiJhIiwiY29yZSI6ImIiLCJieSI6ImFwaSIsInNpbmNlIjoiMjAyNi0wMy0wMlQxMDoxNTowN1oiLCJ0ZW5hbnRzIjpbImEudGVzdCIsImIudGVzdCJdfQ"
)

func TestStoredStateOfVersion1Opens(t *testing.T) {
	wantMask := mask{Leg: "a", Core: "b", By: "201@a.test", Since: time.Date(2026, 3, 2, 10, 15, 7, 0, time.UTC), HidesDigits: true, WasSensitive: true}
	if got, ok := esl.DecodeState[mask](maskVersion1); !ok || !reflect.DeepEqual(got, wantMask) {
		t.Errorf("got %+v", got)
	}
	if got, ok := esl.DecodeState[mask](maskVersion1WithTenants); !ok || !reflect.DeepEqual(got.Tenants, []string{"a.test", "b.test"}) {
		t.Errorf("got %+v", got)
	}
	wantFiles := storedFiles{"a", "b", []file{{Path: "/r/1.wav", Options: []string{"RECORD_STEREO=true"}, Appendable: true, Moved: true, Interrupted: true}}}
	if got, ok := esl.DecodeState[storedFiles](filesVersion1); !ok || !reflect.DeepEqual(got, wantFiles) {
		t.Errorf("got %+v", got)
	}
}
