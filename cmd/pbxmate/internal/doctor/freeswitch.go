package doctor

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"

	"pbxmate/esl"
)

// freeswitch asks the running FreeSWITCH, so that it sees what FusionPBX serves too. After an error it asks no more.
type freeswitch struct {
	ctx  context.Context
	conn *esl.Conn
	err  error
}

// params are the <param> elements of one table.
type params []struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value,attr"`
}

func (ps params) get(name string) (value string) {
	for _, p := range ps {
		if strings.EqualFold(p.Name, name) {
			value = p.Value
		}
	}
	return value
}

// profile is a running sofia profile.
type profile struct {
	Name     string `xml:"name,attr"`
	Settings params `xml:"settings>param"`
}

func (d *doctor) checkFreeSWITCH(ctx context.Context) {
	settings := d.config.FreeSWITCH
	t := d.on("event_socket", settings.Address)

	limited, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	conn, err := esl.Dial(limited, settings.Address, settings.Password)
	if _, unreachable := errors.AsType[*net.OpError](err); unreachable {
		t.fault(err.Error(),
			"start FreeSWITCH with mod_event_socket, or set freeswitch.address as in its event_socket.conf.xml")
		return
	} else if err != nil {
		t.fault(err.Error(), "make [freeswitch] agree with FreeSWITCH's event_socket.conf.xml")
		return
	}
	defer conn.Close()

	fs := &freeswitch{ctx: ctx, conn: conn}
	t.ok(fs.api("version"))
	profiles := fs.profiles()
	for _, check := range []func(*freeswitch, []profile){d.checkPresence, d.checkDialplan, d.checkRecovery} {
		before := len(d.Findings)
		if fs.err == nil {
			check(fs, profiles)
		}
		if fs.err != nil {
			d.Findings = d.Findings[:before] // they rest on an answer that did not come
			t.fault(fs.err.Error(), "see FreeSWITCH's log, and run doctor again")
			return
		}
	}
}

func (fs *freeswitch) api(command string) (output string) {
	if fs.err != nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(fs.ctx, queryTimeout)
	defer cancel()
	output, err := fs.conn.API(ctx, command)
	if err != nil {
		fs.err = fmt.Errorf("%s: %w", command, err)
	}
	return strings.TrimSpace(output)
}

func (fs *freeswitch) hasModule(name string) bool { return fs.api("module_exists "+name) == "true" }

// locate decodes a piece of the loaded XML. One that is absent leaves the zero value.
func locate[T any](fs *freeswitch, what string) (piece T) {
	text := fs.api("xml_locate " + what)
	if !strings.HasPrefix(text, "<") {
		return piece
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Strict = false
	if err := decoder.Decode(&piece); err != nil {
		fs.err = fmt.Errorf("xml_locate %s: %w", what, err)
	}
	return piece
}

var runningProfile = regexp.MustCompile(`(?m)^\s*(\S+)\s+profile\s+\S+\s+RUNNING`)

func (fs *freeswitch) profiles() []profile {
	if !fs.hasModule("mod_sofia") {
		return nil
	}
	var running []string
	for _, match := range runningProfile.FindAllStringSubmatch(fs.api("sofia status"), -1) {
		running = append(running, match[1])
	}
	sofia := locate[struct {
		Profiles []profile `xml:"profiles>profile"`
	}](fs, "configuration configuration name sofia.conf")
	return slices.DeleteFunc(sofia.Profiles, func(p profile) bool { return !slices.Contains(running, p.Name) })
}

// checkPresence wants lamps on the profiles that phones use.
func (d *doctor) checkPresence(fs *freeswitch, profiles []profile) {
	if d.config.Parking == nil {
		return
	}

	const fix = `set <param name="manage-presence" value="true"/> on the phones' profile, and restart it`
	before := len(d.Findings)
	for _, p := range profiles {
		if t := d.on("presence", p.Name); esl.IsTrue(p.Settings.get("manage-presence")) {
			t.ok("the profile serves lamps")
		} else if p.Settings.get("manage-presence") != "passive" && fs.servesPhones(p) {
			t.fault("phones on this profile get no parking lamps", fix)
		}
	}
	if len(d.Findings) == before {
		d.on("presence", "").fault("no running profile serves parking lamps", fix)
	}
}

var hasRegistrations = regexp.MustCompile(`<registrations>[1-9]`)

// servesPhones cannot go by auth-calls alone. FusionPBX's trunk profiles have it too, and all its profiles have
// the context "public", so until a phone registers only the name tells them apart.
func (fs *freeswitch) servesPhones(p profile) bool {
	meantForPhones := p.Settings.get("context") != "public" || strings.Contains(p.Name, "internal")
	if meantForPhones && esl.IsTrue(p.Settings.get("auth-calls")) {
		return true
	}
	return hasRegistrations.MatchString(fs.api("sofia xmlstatus profile " + esl.Quote(p.Name)))
}
