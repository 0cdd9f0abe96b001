package doctor

import (
	"context"
	"encoding/xml"
	"strings"

	"pbxmate/esl/fusionpbx"
)

// fusionPBXContexts puts together each domain's context as FusionPBX does for a call.
func (d *doctor) fusionPBXContexts(fs *freeswitch) ([]callContext, error) {
	site, err := fusionpbx.ReadSite(d.FusionPBXConfig)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(fs.ctx, queryTimeout)
	defer cancel()
	domains, stored, err := site.Dialplans(ctx, fs.api("hostname"))
	if err != nil {
		return nil, err
	}
	contexts := make([]callContext, len(domains))
	for i, domain := range domains {
		contexts[i] = callContext{Name: domain, domains: []string{domain}, isFusionPBX: true}
	}
	for _, row := range stored {
		var parsed callContext
		decoder := xml.NewDecoder(strings.NewReader("<context>" + row.XML + "</context>"))
		decoder.Strict = false
		if err := decoder.Decode(&parsed); err != nil {
			d.on("keys", row.Context).unchecked("the dialplan "+row.Name+" cannot be read: "+err.Error(),
				"look in it for the codes and slots")
			continue
		}
		for i := range contexts {
			if c := &contexts[i]; row.Serves(c.Name) {
				c.Extensions = append(c.Extensions, parsed.Extensions...)
			}
		}
	}
	return contexts, nil
}
