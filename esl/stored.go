package esl

import (
	"encoding/base64"
	"encoding/json"
	"strings"
)

const stateVersion = "v1."

// EncodeState packs state for a channel variable, where it outlives the daemon and,
// with track-calls, FreeSWITCH.
func EncodeState[T any](state T) string {
	data, _ := json.Marshal(state) // the state is a plain struct
	return stateVersion + base64.RawURLEncoding.EncodeToString(data)
}

// DecodeState undoes EncodeState. It is false for any other text, and for another version.
func DecodeState[T any](stored string) (state T, ok bool) {
	encoded, ok := strings.CutPrefix(stored, stateVersion)
	if !ok {
		return state, false
	}
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return state, false
	}

	err = json.Unmarshal(data, &state)
	return state, err == nil
}
