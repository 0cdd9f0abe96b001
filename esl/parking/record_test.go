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

// FreeSWITCH holds this for each subscription to a lamp. Never change it: add a sample for a new version.
const watcherVersion1 = "v1.eyJjYWxsX2lkIjoiYTg0YjRjNzZAMTkyLjAuMi43IiwiZnJvbSI6IjIwMkBhLnRlc3QiLCJzbG90IjoiKjU5MDEiLCJob3N0IjoiYS50ZXN0IiwiZXhwaXJlcyI6IjIwMjYtMDMtMDJUMTE6MTY6MDdaIn0"

func TestWatcherOfVersion1Opens(t *testing.T) {
	want := watcher{CallID: "a84b4c76@192.0.2.7", From: esl.NewExtension("202", "a.test"), Slot: "*5901", Host: "a.test", Expires: time.Date(2026, 3, 2, 11, 16, 7, 0, time.UTC)}
	if got, ok := esl.DecodeState[watcher](watcherVersion1); !ok || got != want {
		t.Errorf("got %+v", got)
	}
}
