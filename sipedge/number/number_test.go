package number

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func home(t testing.TB, country string) (h Home) {
	if err := h.UnmarshalText([]byte(country)); err != nil {
		t.Fatal(err)
	}
	return h
}

func TestEverySpelling(t *testing.T) {
	for want, spellings := range map[string][]string{
		"+442079460000 GB fixed true": {
			"US +442079460000", "US 011442079460000", "US 00442079460000", "US 442079460000", "US +44(0)20-7946.0000",
			"US 0114402079460000", "US +011442079460000", "US +00442079460000", "DE 00442079460000", "AU 0011442079460000",
		},
		"+442079460000 GB fixed false":          {"GB 02079460000", "gb 00442079460000", "GB 011442079460000", "GB 442079460000"},
		"+441144960000 GB fixed false":          {"GB 01144960000"},
		"+442079460000# GB fixed true":          {"US 011442079460000#"},
		"+442079460000x9 GB fixed true":         {"US 011442079460000x9"},
		"+12125550100 US fixed_or_mobile false": {"US 2125550100", "US 12125550100", "US (212) 555-0100", "US 01112125550100"},
		"+18765230123 JM fixed_or_mobile true":  {"US 18765230123", "US 8765230123"},
		"+18002345678 US toll_free false":       {"CA 18002345678"},
		"+19002345678 US premium false":         {"US 19002345678"},
		"+15550100123 US unknown false":         {"US 15550100123"},
		"+390212345678 IT fixed false":          {"IT 0212345678"},
		"+881612345678 001 mobile true":         {"GB 00881612345678"},
		"+2521234567890123 SO unknown true":     {"US 0112521234567890123", "US 002521234567890123", "US 2521234567890123"},
		"+99912345678 ZZ unknown true":          {"US 01199912345678"},
		"+376712345 AD fixed false":             {"AD 712345"},
		"   false": {
			"US 911", "GB 999", "DE 116117", "DE 1001", "US 5550100", "US *97", "US alice", "US 2125550100abc", "US ",
			"US +", "US 011", "US 00", "GB 0044", "IT 112", " 011442079460000",
		},
	} {
		for _, spelling := range spellings {
			country, text, _ := strings.Cut(spelling, " ")
			n := home(t, country).Parse(text)
			if got := fmt.Sprint(n.Write(E164), " ", n.Country(), " ", n.Kind(), " ", n.IsAbroad()); got != want {
				t.Errorf("%s is %q, want %q", spelling, got, want)
			}
		}
	}
}

func TestFormats(t *testing.T) {
	for call, want := range map[string]string{
		"GB 02079460000":   "+442079460000 442079460000 00442079460000 02079460000 2079460000",
		"GB +33142685300":  "+33142685300 33142685300 0033142685300 0033142685300 0033142685300",
		"US 2125550100":    "+12125550100 12125550100 01112125550100 12125550100 2125550100",
		"US 0033142685300": "+33142685300 33142685300 01133142685300 01133142685300 01133142685300",
		"US 911":           "911 911 911 911 911",
	} {
		country, text, _ := strings.Cut(call, " ")
		var got []string
		for _, format := range []Format{E164, E164Digits, International, National, NationalDigits} {
			got = append(got, home(t, country).Rewrite(text, format))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s is written %q, want %s", call, got, want)
		}
	}
}

func TestARoutesEditsDoNotHideTheNumber(t *testing.T) {
	for _, c := range []struct {
		country, dialled string
		strip            int
		prepend, want    string
	}{
		{"US", "9011442079460000", 1, "", "+442079460000"},
		{"US", "9911", 1, "", "911"},
		{"US", "0116561234567", 3, "", "+6561234567"}, // which is also a number in Florida
		{"US", "011442079460000", 3, "+", "+442079460000"},
		{"US", "011442079460000", 5, "0", "0+442079460000"},
		{"US", "5550100", 0, "1212", "+12125550100"},
		{"US", "011442079460000", 0, "7788#", "7788#+442079460000"},
		{"DE", "003012345678", 1, "", "+493012345678"}, // an outside line, and not Greece
		{"GB", "02079460000", 1, "44", "+442079460000"},
	} {
		dialling := Dialling{Home: home(t, c.country), Strip: c.strip, Prepend: c.prepend}
		if got := dialling.Dial(c.dialled, E164); got != c.want {
			t.Errorf("%+v is sent as %s", c, got)
		}
	}
}

func TestBadCountries(t *testing.T) {
	for _, text := range []string{"UK", "USA", "44", "001", "U\tS"} {
		if err := new(Home).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q is taken for a country", text)
		}
	}
}

func TestTheDaemonDoesNotLinkTheLibrary(t *testing.T) {
	packages, err := exec.Command("go", "list", "-deps", "pbxmate/cmd/pbxmate").Output()
	if err != nil || strings.Contains(string(packages), "phonenumbers") {
		t.Errorf("the library would unpack its plans at every start (%v)", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{"011442079460000#", "+1 (212) 555-0100", "0054111523456789", "+0", "alice"} {
		f.Add(text, 1, "+")
	}
	f.Fuzz(func(t *testing.T, text string, strip int, prepend string) {
		for _, country := range []string{"US", "AR", "IT"} {
			dialling := Dialling{Home: home(t, country), Strip: strip & 7, Prepend: prepend}
			n := dialling.Understand(text)
			if n.IsNumber() != (n.Country() != "") || n.IsNumber() != (n.Kind() != "") || n.IsAbroad() && !n.IsNumber() {
				t.Errorf("%q is only partly a number: %+v", text, n)
			}
			dialling.Dial(text, National)
		}
	})
}

func BenchmarkIsAbroad(b *testing.B) {
	us := home(b, "US")
	for _, text := range []string{"12125550100", "011442079460000", "15550100123"} {
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				us.Parse(text).IsAbroad()
			}
		})
	}
}
