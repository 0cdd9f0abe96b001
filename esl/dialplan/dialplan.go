// Package dialplan describes the extensions that hook the call features into FreeSWITCH.
package dialplan

import (
	"encoding/xml"
	"strings"
)

// Version rises when installed dialplans fall behind what the daemon can do. Older ones keep working.
const Version = "2"

// VersionMark tells the version of installed extensions. Unlike a comment, it outlives FreeSWITCH's parser and FusionPBX's editor.
var VersionMark = Now("set", "pbxmate_dialplan="+Version)

// Stage orders extensions: all of one stage come before any of the next.
type Stage int

// The stages.
const (
	Subroutine Stage = iota // reached by name, and nothing else may run for it
	Prepare                 // runs for every call, and sets what the hooks read
	Hook                    // runs for every call
	Number                  // a number that users dial
)

// Extension is one <extension>.
type Extension struct {
	XMLName    xml.Name    `xml:"extension"`
	Name       string      `xml:"name,attr"`
	Continue   bool        `xml:"continue,attr"`
	UUID       string      `xml:"uuid,attr,omitempty"`
	Stage      Stage       `xml:"-"`
	Numbers    []string    `xml:"-"` // those that it must get, at the stage Number
	Conditions []Condition `xml:"condition"`
}

// Condition is one <condition>. Without a field it always holds.
type Condition struct {
	Field      string   `xml:"field,attr,omitempty"`
	Expression string   `xml:"expression,attr,omitempty"`
	Break      string   `xml:"break,attr,omitempty"`
	Actions    []Action `xml:"action"`
}

// Action is one <action>.
type Action struct {
	Application string `xml:"application,attr"`
	Data        string `xml:"data,attr"`
	Inline      bool   `xml:"inline,attr,omitempty"`
}

// New makes an extension. Hunting goes on after it if it runs for every call.
func New(name string, stage Stage, conditions ...Condition) Extension {
	return Extension{Name: name, Stage: stage, Continue: stage == Prepare || stage == Hook, Conditions: conditions}
}

// NewSubroutine makes an extension that is reached by its name. It ends the hunt even when its conditions
// fail, so that the operator's own catch-all never runs for it.
func NewSubroutine(name string, conditions ...Condition) Extension {
	all := []Condition{When("destination_number", "^"+name+"$")}
	for _, condition := range conditions {
		condition.Break = "never"
		all = append(all, condition)
	}
	return New(name, Subroutine, append(all, Always(Do("eval", name)))...)
}

// When makes a condition.
func When(field, expression string, actions ...Action) Condition {
	return Condition{Field: field, Expression: expression, Actions: actions}
}

// Always makes a condition that holds.
func Always(actions ...Action) Condition { return Condition{Actions: actions} }

// Do makes an action.
func Do(application, data string) Action { return Action{Application: application, Data: data} }

// Now makes an action that runs during the hunt, so that later conditions see its effect.
func Now(application, data string) Action { return Action{application, data, true} }

// XML is the extension as text.
func (e Extension) XML() string {
	text, _ := xml.MarshalIndent(e, "", "  ") // it holds only strings
	return strings.NewReplacer("></action>", "/>", "\"></condition>", "\"/>", "&#39;", "'").Replace(string(text)) + "\n"
}

// Include is a file for the top of a context.
func Include(extensions []Extension) string {
	var text strings.Builder
	text.WriteString("<include>\n<!-- pbxmate dialplan, version " + Version + ". Print it again after changing the call features. -->\n")
	for _, extension := range extensions {
		text.WriteString(extension.XML())
	}
	return text.String() + "</include>\n"
}
