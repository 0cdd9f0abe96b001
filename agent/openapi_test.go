package agent

import (
	"cmp"
	"encoding"
	"encoding/json"
	"flag"
	"io"
	"os"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/events"
	"pbxmate/sipedge/trace"
	"pbxmate/test/rig"
)

var update = flag.Bool("update", false, "rewrite the schemas in api/openapi.json from the Go types")

const (
	descriptionPath = "api/openapi.json"
	everyPart       = `state_dir = "state"
[edge]
listen = ["udp:127.0.0.1:5070"]
[freeswitch]
password = "p"
[ha]
interface = "lo"
addresses = ["198.51.100.10/24"]
router_id = 1
peers = ["198.51.100.12"]
witnesses = ["198.51.100.1"]
`
)

// releasedNames keep the schemas of renamed Go types, since generated clients use their names.
var releasedNames = map[string]string{"features.CallStatus": "features.Call", "proxy.CallRecord": "proxy.Call"}

type description struct {
	OpenAPI    string                           `json:"openapi"`
	Info       json.RawMessage                  `json:"info"`
	Security   json.RawMessage                  `json:"security"`
	Paths      map[string]map[string]*operation `json:"paths"`
	Components struct {
		SecuritySchemes json.RawMessage    `json:"securitySchemes"`
		Responses       json.RawMessage    `json:"responses"`
		Schemas         map[string]*schema `json:"schemas"`
	} `json:"components"`
}

type operation struct {
	Summary     string            `json:"summary"`
	Security    json.RawMessage   `json:"security,omitempty"`
	Scopes      []api.Scope       `json:"x-scopes,omitempty"`
	ByTenant    bool              `json:"x-by-tenant,omitempty"`
	Parameters  []json.RawMessage `json:"parameters,omitempty"`
	RequestBody *body             `json:"requestBody,omitempty"`
	Responses   map[string]*body  `json:"responses"`
}

type body struct {
	Ref         string           `json:"$ref,omitempty"`
	Description string           `json:"description,omitempty"`
	Content     map[string]media `json:"content,omitempty"`
}

type media struct {
	Schema *schema `json:"schema"`
}

type schema struct {
	Ref        string             `json:"$ref,omitempty"`
	Type       string             `json:"type,omitempty"`
	Format     string             `json:"format,omitempty"`
	Items      *schema            `json:"items,omitempty"`
	Properties map[string]*schema `json:"properties,omitempty"`
	Values     *schema            `json:"additionalProperties,omitempty"`
}

// The summaries and parameters are edited in the file, and the bodies come from the handlers. The daemon is never run.
func TestOpenAPIDescribesEveryRoute(t *testing.T) {
	config, err := LoadConfig(rig.WriteFile(t, t.TempDir(), "pbxmate.toml", everyPart))
	rig.Must(t, err)
	a, err := New(config, io.Discard)
	rig.Must(t, err)
	stored, err := os.ReadFile(descriptionPath)
	rig.Must(t, err)
	var d description
	rig.Must(t, json.Unmarshal(stored, &d))

	d.Components.Schemas = map[string]*schema{}
	d.schemaOf(reflect.TypeFor[api.Error]())
	d.schemaOf(reflect.TypeFor[trace.Event]())
	d.schemaOf(reflect.TypeFor[events.Event]())
	served := map[*operation]bool{}
	for _, route := range a.api.Routes() {
		method, place, _ := strings.Cut(strings.TrimSuffix(route.Pattern, "{$}"), " ")
		if strings.HasPrefix(place, "/page/") {
			continue // the page's own, and not promised
		}
		op := d.Paths[place][strings.ToLower(method)]
		if op == nil || op.Summary == "" {
			t.Errorf("%s is not described; give it a summary in %s, and run this test with -update", route.Pattern, descriptionPath)
			continue
		}
		served[op] = true
		d.describe(op, route)
	}
	for place, operations := range d.Paths {
		for method, op := range operations {
			if !served[op] {
				t.Errorf("%s %s is described, but not served", method, place)
			}
		}
	}

	fresh, err := json.MarshalIndent(d, "", "  ")
	rig.Must(t, err)
	fresh = append(fresh, '\n')
	if *update {
		rig.Must(t, os.WriteFile(descriptionPath, fresh, 0o644))
	} else if !slices.Equal(fresh, stored) {
		t.Error("a request or a reply has changed; if that is meant, run: go test ./agent -run OpenAPI -update")
	}
}

func (d *description) describe(op *operation, route api.Route) {
	content := func(t reflect.Type) map[string]media { return map[string]media{"application/json": {d.schemaOf(t)}} }
	if op.Security == nil {
		op.Scopes, op.ByTenant = route.Access.Scopes, route.Access.ByTenant
	}
	if route.Out == nil {
		return
	}
	op.RequestBody = nil
	if route.In != nil && route.In.Size() > 0 {
		op.RequestBody = &body{Content: content(route.In)}
	}
	op.Responses = map[string]*body{
		"200":     {Description: "OK", Content: content(route.Out)},
		"default": {Ref: "#/components/responses/Error"},
	}
}

func (d *description) schemaOf(t reflect.Type) *schema {
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return d.schemaOf(t.Elem())
	case t == reflect.TypeFor[time.Time]():
		return &schema{Type: "string", Format: "date-time"}
	case t == reflect.TypeFor[[]byte]():
		return &schema{Type: "string", Format: "byte"}
	case kind == reflect.String, reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextMarshaler]()),
		reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return &schema{Type: "string"}
	case kind == reflect.Bool:
		return &schema{Type: "boolean"}
	case kind >= reflect.Int && kind <= reflect.Uint64:
		return &schema{Type: "integer"}
	case kind == reflect.Float64:
		return &schema{Type: "number"}
	case kind == reflect.Slice, kind == reflect.Array:
		return &schema{Type: "array", Items: d.schemaOf(t.Elem())}
	case kind == reflect.Map:
		return &schema{Type: "object", Values: d.schemaOf(t.Elem())}
	case t.Name() == "":
		return d.addFields(&schema{Type: "object", Properties: map[string]*schema{}}, t)
	}
	name := path.Base(t.PkgPath()) + "." + t.Name()
	name = cmp.Or(releasedNames[name], name)
	if d.Components.Schemas[name] == nil {
		d.Components.Schemas[name] = &schema{Type: "object", Properties: map[string]*schema{}}
		d.addFields(d.Components.Schemas[name], t)
	}
	return &schema{Ref: "#/components/schemas/" + name}
}

func (d *description) addFields(to *schema, t reflect.Type) *schema {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	for field := range t.Fields() {
		switch name, _, _ := strings.Cut(field.Tag.Get("json"), ","); {
		case field.Anonymous && name == "":
			d.addFields(to, field.Type)
		case field.IsExported() && name != "-":
			to.Properties[cmp.Or(name, field.Name)] = d.schemaOf(field.Type)
		}
	}
	return to
}
