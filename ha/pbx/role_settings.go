package pbx

import (
	"context"
	"encoding/xml"
	"fmt"
	"strings"
)

// moduleSettings is what Role needs of a module's configuration.
type moduleSettings struct {
	Settings paramList `xml:"settings>param"`
	Profiles []struct {
		Name     string    `xml:"name,attr"`
		Settings paramList `xml:"settings>param"`
	} `xml:"profiles>profile"`
}

type paramList []struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value,attr"`
}

func (params paramList) value(name string) (last string) {
	for _, param := range params {
		if strings.EqualFold(param.Name, name) {
			last = param.Value
		}
	}
	return last
}

// configuration asks FreeSWITCH, and so sees what FusionPBX serves too.
func (r *Role) configuration(ctx context.Context, name string) (moduleSettings, error) {
	var settings moduleSettings
	text, err := r.api(ctx, "xml_locate configuration configuration name "+name)
	if !strings.HasPrefix(text, "<") {
		return settings, err
	}

	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Strict = false
	if err := decoder.Decode(&settings); err != nil {
		return moduleSettings{}, fmt.Errorf("read %s: %w", name, err)
	}
	return settings, nil
}
