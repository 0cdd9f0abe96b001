package recovery

import (
	"fmt"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// flag is a number of switch_channel_flag_t.
type flag string

const (
	flagBridgeOriginator flag = "4"  // on recovery, this leg bridges itself to its partner
	flagProtoHold        flag = "98" // the far end has put the leg on hold
)

// channel is the XML call record in a recovery row. It is edited as text, because
// FreeSWITCH writes names that are not XML, and all that is not edited must stay as it is.
type channel struct {
	head, variables, tail string
}

// parseChannel refuses a record that does not look as FreeSWITCH's do.
func parseChannel(metadata string) (*channel, bool) {
	head, rest, opened := strings.Cut(metadata, "<variables>")
	variables, tail, closed := strings.Cut(rest, "</variables>")

	c := &channel{head, variables, tail}
	whole := opened && closed && strings.Contains(head, "<flags>") && strings.Contains(tail, "</cdr>")
	return c, whole && c.get("sip_call_id") != "" && c.get("sip_full_from") != ""
}

func (c *channel) String() string {
	return c.head + "<variables>" + c.variables + "</variables>" + c.tail
}

func (c *channel) isOutbound() bool { return element(c.head, "direction") == "outbound" }

// element is the text of the first element of this name.
func element(xml, name string) string {
	_, rest, _ := strings.Cut(xml, "<"+name+">")
	text, _, _ := strings.Cut(rest, "</"+name+">")
	return text
}

var percentEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)

func (c *channel) get(name string) string {
	return percentEscape.ReplaceAllStringFunc(html.UnescapeString(element(c.variables, name)), func(escape string) string {
		character, _ := url.PathUnescape(escape)
		return character
	})
}

func (c *channel) set(name, value string) {
	c.unset(name)
	c.variables += fmt.Sprintf("<%s>%s</%[1]s>\n", name, strings.ReplaceAll(url.QueryEscape(value), "+", "%20"))
}

func (c *channel) unset(names ...string) {
	for _, name := range names {
		before, rest, _ := strings.Cut(c.variables, "<"+name+">")
		if _, after, found := strings.Cut(rest, "</"+name+">"); found {
			c.variables = before + strings.TrimPrefix(after, "\n")
		}
	}
}

func (c *channel) flags() []string { return strings.Split(element(c.head, "flags"), ";") }

func (f flag) matches(entry string) bool { return strings.HasPrefix(entry, string(f)+"=") }

func (c *channel) hasFlag(f flag) bool { return slices.ContainsFunc(c.flags(), f.matches) }

func (c *channel) clearFlag(f flag) {
	kept := strings.Join(slices.DeleteFunc(c.flags(), f.matches), ";")
	c.head = strings.Replace(c.head, "<flags>"+element(c.head, "flags"), "<flags>"+kept, 1)
}

// action is one step of a dialplan extension.
type action struct{ application, data string }

var (
	extensionElement = regexp.MustCompile(`(?s)^([^>]*>\s*)(<extension\b.*?</extension>)?`)
	actionElement    = regexp.MustCompile(`<application\b[^>]*?app_name="([^"]*)"(?:\s+app_data="([^"]*)")?`)
)

// editActions changes the extension that FreeSWITCH replays for a leg that is not bridged: that of the first callflow.
func (c *channel) editActions(edit func([]action) []action) (ok bool) {
	before, callflow, _ := strings.Cut(c.tail, "<callflow")
	match := extensionElement.FindStringSubmatch(callflow)
	if match == nil || strings.Contains(match[2], "<sub_extensions") {
		return false
	}

	var actions []action
	for _, found := range actionElement.FindAllStringSubmatch(match[2], -1) {
		actions = append(actions, action{html.UnescapeString(found[1]), html.UnescapeString(found[2])})
	}

	extension := `<extension name="recovery" number="recovery">`
	for _, step := range edit(actions) {
		extension += fmt.Sprintf(`<application app_name="%s" app_data="%s"></application>`,
			html.EscapeString(step.application), html.EscapeString(step.data))
	}
	c.tail = before + "<callflow" + match[1] + extension + "</extension>" + callflow[len(match[0]):]
	return true
}
