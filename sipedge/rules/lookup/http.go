package lookup

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"pbxmate/internal/database"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/rules/web"
)

type httpSource struct{ service web.Service }

func (s httpSource) arguments(scope *variable.Scope) ([]string, error) {
	address, err := s.service.URL.Render(scope)
	return []string{address}, err
}

func (s httpSource) fetch(ctx context.Context, _ *database.DB, arguments []string) (variable.Attributes, error) {
	body, err := s.service.Get(ctx, arguments[0])
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	switch {
	case errors.Is(err, web.ErrNotFound):
		return nil, nil
	case err != nil || len(body) == 0:
		return nil, err
	case body[0] != '{':
		return variable.Attributes{{Name: "body", Value: string(body)}}, nil
	}
	return appendFields(nil, "", body, 0)
}

const maxDepth = 8

// appendFields names the fields of inner objects with dots.
func appendFields(attributes variable.Attributes, prefix string, object []byte, depth int) (variable.Attributes, error) {
	var fields map[string]json.RawMessage
	err := json.Unmarshal(object, &fields)
	if err != nil {
		return nil, fmt.Errorf("the answer is bad JSON: %w", err)
	}

	for name, raw := range fields {
		value := string(raw)
		switch {
		case value == "null":
			continue
		case raw[0] == '{' && depth < maxDepth:
			attributes, err = appendFields(attributes, prefix+name+".", raw, depth+1)
			if err != nil {
				return nil, err
			}
			continue
		case raw[0] == '"':
			_ = json.Unmarshal(raw, &value) // it was parsed above
		}
		attributes = append(attributes, variable.Attribute{Name: prefix + name, Value: value})
	}
	return attributes, nil
}
