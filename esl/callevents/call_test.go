package callevents

import (
	"testing"
	"time"

	"pbxmate/esl"
)

func TestStoredDescriptionOpens(t *testing.T) {
	const version1 = "v1.eyJpZCI6IjFkMGMiLCJkaXJlY3Rpb24iOiJpbmJvdW5kIiwiZnJvbSI6eyJuYW1lIjoiQm9iIiwibnVtYmVyIjoiNTU1MDEwMCIsIndpdGhoZWxkIjpmYWxzZX0sInRvIjoiMjAxIiwic3RhcnRlZCI6IjIwMjctMDEtMTVUMDg6MDA6MDBaIn0"
	want := Description{
		ID: "1d0c", Direction: Inbound, From: esl.Party{Name: "Bob", Number: "5550100"}, To: "201", Started: time.Unix(1_800_000_000, 0).UTC(),
	}
	if got, ok := esl.DecodeState[Description](version1); !ok || got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
