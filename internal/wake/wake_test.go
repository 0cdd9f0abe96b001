package wake

import "testing"

func TestSignalsToABusyReaderCountAsOne(t *testing.T) {
	signal := New()
	if len(signal) != 0 {
		t.Fatal("a new signal was already sent")
	}

	signal.Send()
	signal.Send()
	if len(signal) != 1 {
		t.Fatalf("%d wake-ups wait, want 1", len(signal))
	}
}
