package sdp

import (
	"strings"

	"pbxmate/sipedge/sip"
)

// Of is the session description in a message, alone or in a multipart body. It is empty if there is none.
func Of(m *sip.Message) (description string) {
	_ = editBody(m, func(text string) (string, error) {
		if description == "" && strings.TrimSpace(text) != "" {
			description = text
		}
		return text, nil
	})
	return description
}

// Replace puts a description in place of the message's own.
func Replace(m *sip.Message, description string) {
	_ = editBody(m, func(string) (string, error) { return description, nil })
}

// editBody leaves the message unchanged after an error.
func editBody(m *sip.Message, edit func(string) (string, error)) error {
	if m.Body == "" {
		return nil
	}

	var body string
	var err error
	switch kind, params := sip.CutParams(m.Header("Content-Type")); {
	case strings.EqualFold(kind, "application/sdp"):
		body, err = edit(m.Body)
	case strings.HasPrefix(strings.ToLower(kind), "multipart/") && params.Value("boundary") != "":
		body, err = editParts(m.Body, "--"+sip.Unquote(params.Value("boundary")), edit)
	default:
		return nil
	}

	if err == nil {
		m.Body = body
	}
	return err
}
