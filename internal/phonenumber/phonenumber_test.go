package phonenumber

import "testing"

func TestNumbersAreDialledWithoutSeparators(t *testing.T) {
	for typed, want := range map[string]string{
		"+1 555 0100": "+15550100", "(555) 010-0.1": "55501001", "+44 (0)20 7946 0000": "+442079460000",
		"\u202a+1\u00a0555\u20110100\u202c": "+15550100", "tel:+1-555": "+1555", "*97": "*97",
		"john.doe-2": "john.doe-2", "1001@192.0.2.1": "1001@192.0.2.1", "": "",
	} {
		if got := Dialled(typed); got != want {
			t.Errorf("%q is dialled as %q, want %q", typed, got, want)
		}
	}
}
