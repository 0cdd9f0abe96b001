package fusionpbx

import (
	"fmt"
	"slices"
	"testing"

	"pbxmate/esl/dialplan"
	"pbxmate/esl/features"
	"pbxmate/internal/conf"
)

func TestEveryHookFitsBeforeFusionPBXsDialplans(t *testing.T) {
	var settings features.Settings
	if err := conf.Load("../../docs/reference/freeswitch.toml", &settings); err != nil {
		t.Fatal(err)
	}

	extensions, _ := settings.Dialplan()
	for i, order := range orders(extensions, nil) {
		if extensions[i].Stage < dialplan.Number && order >= stockOrder {
			t.Errorf("%s has the order %d", extensions[i].Name, order)
		}
	}
}

func TestANumberComesAsLateAsItCan(t *testing.T) {
	extensions := []dialplan.Extension{
		{Stage: dialplan.Subroutine}, {Stage: dialplan.Subroutine}, {Stage: dialplan.Hook},
		{Stage: dialplan.Number, Numbers: []string{"701", "**701"}},
	}
	row := func(order int, continues, first, expression string) otherRow {
		return otherRow{order, fmt.Sprintf(`<extension continue=%q>%s<condition field="destination_number" expression="%s">
			<action application="answer" inline=""/></condition></extension>`, continues, first, expression)}
	}

	for name, c := range map[string]struct {
		other otherRow
		want  int
	}{
		"another number":       {row(100, "", "", `^702$`), 469},
		"the hunt goes on":     {row(50, "true", "", `.`), 469},
		"only for some calls":  {row(100, "", `<condition field="caller_id_number" expression="1"/>`, `.`), 469},
		"unreadable":           {otherRow{100, "<extension"}, 469},
		"a pickup code":        {row(290, "", `<condition field="destination_number" expression="^\*\*\d+$" break="on-true"/>`, `^$`), 289},
		"an outbound route":    {row(100, "", `<condition field="${user_exists}" expression="false"/>`, `^\d{3}$`), 99},
		"never ahead of hooks": {row(1, "", "", `.`), 3},
	} {
		if got := orders(extensions, []otherRow{c.other}); !slices.Equal(got, []int{1, 1, 2, c.want}) {
			t.Errorf("%s: got %v, want the number at %d", name, got, c.want)
		}
	}
}
