package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"pbxmate/esl/dialplan"
	"pbxmate/esl/fusionpbx"
)

const installInXML = "put the output of `pbxmate dialplan` at the top of the users' context, " +
	"in place of any earlier one, and run `fs_cli -x reloadxml`"

func (d *doctor) checkDialplan(fs *freeswitch, _ []profile) {
	wanted, err := d.config.Dialplan()
	if err != nil {
		return // no call feature is on
	}
	if d.config.CallerID != nil && !fs.hasModule("mod_hash") {
		d.on("dialplan", "").fault("[caller_id] needs mod_hash, which is not loaded",
			"add it to modules.conf.xml, and run `fs_cli -x 'load mod_hash'`")
	}

	install := "run `pbxmate fusionpbx install`, with --all or --domain"
	contexts, err := d.fusionPBXContexts(fs)
	_, statErr := os.Stat(d.FusionPBXConfig)
	if errors.Is(statErr, os.ErrNotExist) && d.FusionPBXConfig == fusionpbx.DefaultConfigPath {
		contexts, install = xmlContexts(fs), installInXML
	} else if err != nil {
		d.on("dialplan", "FusionPBX").fault(err.Error(), "run doctor as root, with FusionPBX's database up")
		return
	}

	anyHooked := slices.ContainsFunc(contexts, callContext.hooked)
	t := d.on("dialplan", "")
	if !anyHooked && install == installInXML && fs.hasModule("mod_xml_curl") {
		t.unchecked("mod_xml_curl may serve the dialplan, which doctor cannot see",
			"have it serve the output of `pbxmate dialplan` first")
	} else if !anyHooked {
		t.fault("no context has pbxmate's extensions, so the call features do nothing", install)
	}

	for _, c := range contexts {
		served := slices.ContainsFunc(c.domains, d.serves)
		switch t := d.on("dialplan", c.Name); {
		case c.isOld():
			t.warn("pbxmate's extensions are old: they keep working, but lack this version's fixes", install)
			checkOrder(t, c, wanted)
		case c.hooked():
			before := len(d.Findings)
			checkHooks(t, c, wanted, install)
			checkOrder(t, c, wanted)
			checkAccounting(t, c, install)
			if len(d.Findings) == before {
				t.ok("pbxmate's extensions are in place")
			}
		case served && anyHooked:
			t.warn(fmt.Sprintf("users of %s call in it, and it lacks pbxmate's extensions", strings.Join(c.domains, ", ")),
				install+"; or limit the features with their `domains`")
		}
		if c.hooked() || served {
			d.checkKeys(c)
		}
	}
	d.checkMasks(fs, contexts)
}

// serves reports whether some call feature is on in a domain.
func (d *doctor) serves(domain string) bool {
	c := d.config
	return (c.CallerID != nil && c.CallerID.Domains.Cover(domain)) ||
		(c.Parking != nil && c.Parking.Domains.Cover(domain)) ||
		(c.UserHeader != nil && c.UserHeader.Domains.Cover(domain)) ||
		(c.Recording != nil && c.Recording.Domains.Cover(domain))
}

func xmlContexts(fs *freeswitch) []callContext {
	type user struct {
		Variables params `xml:"variables>variable"`
	}
	root := locate[struct {
		Contexts []callContext `xml:"section>context"`
		Domains  []struct {
			Name      string `xml:"name,attr"`
			Variables params `xml:"variables>variable"`
			Users     []user `xml:"users>user"`
			Grouped   []user `xml:"groups>group>users>user"`
		} `xml:"section>domain"`
	}](fs, "root")

	contexts := root.Contexts
	for _, domain := range root.Domains {
		for _, u := range slices.Concat(domain.Users, domain.Grouped) {
			name := cmp.Or(u.Variables.get("user_context"), domain.Variables.get("user_context"))
			i := slices.IndexFunc(contexts, func(c callContext) bool { return c.Name == name })
			if i >= 0 && !slices.Contains(contexts[i].domains, domain.Name) {
				contexts[i].domains = append(contexts[i].domains, domain.Name)
			}
		}
	}
	return contexts
}

// checkHooks compares the extensions in a context with those that the configuration calls for.
func checkHooks(t reporter, c callContext, wanted []dialplan.Extension, install string) {
	found, wrong := map[string]extension{}, map[string]string{}
	for _, e := range c.Extensions {
		if _, twice := found[e.Name]; twice {
			wrong[e.Name] = "is there twice"
		} else if e.isHook() {
			found[e.Name] = e
		}
	}

	for _, want := range wanted {
		if got, ok := found[want.Name]; !ok {
			wrong[want.Name] = "is missing"
		} else if !got.does(want) {
			wrong[want.Name] = "does not match the configuration"
		}
		delete(found, want.Name)
	}
	for name := range found {
		wrong[name] = "belongs to no feature that is on"
	}

	for _, name := range slices.Sorted(maps.Keys(wrong)) {
		t.fault(name+" "+wrong[name], install)
	}
}

// checkOrder finds an extension that takes ordinary calls before the hooks have run. checkSlots covers the numbers.
func checkOrder(t reporter, c callContext, wanted []dialplan.Extension) {
	catcher := slices.IndexFunc(c.Extensions, func(e extension) bool { return !e.isHook() && takesOrdinaryCalls(e) })
	if catcher < 0 {
		return
	}

	isEarlyHook := func(e extension) bool {
		return slices.ContainsFunc(wanted, func(want dialplan.Extension) bool {
			return want.Name == e.Name && want.Stage < dialplan.Number
		})
	}
	if slices.ContainsFunc(c.Extensions[catcher:], isEarlyHook) {
		name := cmp.Or(c.Extensions[catcher].Name, "an extension without a name")
		t.fault(name+" comes first, and the calls that it takes miss pbxmate's extensions", "move it below them")
	}
}
