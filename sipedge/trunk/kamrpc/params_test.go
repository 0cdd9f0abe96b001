package kamrpc

import (
	"encoding/json"
	"slices"
	"testing"
)

func FuzzTexts(f *testing.F) {
	for _, seed := range []string{``, `null`, `"a"`, `[["a"]]`, `{"a":{"b":1}}`, `["a",1,true]`, `{`} {
		f.Add(seed, "l_uuid")
	}
	f.Fuzz(func(t *testing.T, params, value string) {
		texts(json.RawMessage(params))
		value = string([]rune(value))
		encoded, _ := json.Marshal([]any{value, 7})
		if got := texts(encoded); !slices.Equal(got, []string{value, "7"}) {
			t.Errorf("%s gave %q", encoded, got)
		}
	})
}
