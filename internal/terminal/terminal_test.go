package terminal

import (
	"strings"
	"testing"
)

func TestACellCannotLeaveItsPlace(t *testing.T) {
	table := Table{{"NAME", "STATE"}}
	table.Add("Zoë\t\n\x1b[2J", "up")
	var text strings.Builder
	table.Write(&text)
	if want := "NAME       STATE\nZoë???[2J  up\n"; text.String() != want {
		t.Errorf("got %q, want %q", &text, want)
	}
}
