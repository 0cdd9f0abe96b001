package parking

import (
	"testing"
	"time"

	"pbxmate/esl"
)

// A parked call holds this across an upgrade. Never change it: add a sample for a new version.
const parkRecordVersion1 = "v1.eyJzbG90IjoiKjc3MSIsImRvbWFpbiI6ImEudGVzdCIsImNvbnRleHQiOiJkZWZhdWx0IiwicGFya2VyIjoiMjAxQGEudGVzdCIsInNpbmNlIjoiMjAyNi0wMy0wMlQxMDoxNTowN1oifQ"

func TestParkRecordOfVersion1Opens(t *testing.T) {
	want := parkRecord{Slot: "*771", Domain: "a.test", Context: "default", Parker: esl.NewExtension("201", "a.test"), Since: time.Date(2026, 3, 2, 10, 15, 7, 0, time.UTC)}
	if got, ok := esl.DecodeState[parkRecord](parkRecordVersion1); !ok || got != want {
		t.Errorf("got %+v", got)
	}
}
