package kamrpc

import (
	"bytes"
	"encoding/json"
)

// texts lists the parameters in the order written.
// Kamailio reads those of an object by position too, and takes a number for text.
func texts(params json.RawMessage) (values []string) {
	decoder := json.NewDecoder(bytes.NewReader(params))
	decoder.UseNumber()
	opening, _ := decoder.Token()
	for decoder.More() {
		if opening == json.Delim('{') {
			_, _ = decoder.Token() // the name; the request was valid JSON
		}

		token, _ := decoder.Token()
		switch value := token.(type) {
		case string:
			values = append(values, value)
		case json.Number:
			values = append(values, value.String())
		default:
			return values
		}
	}
	return values
}
