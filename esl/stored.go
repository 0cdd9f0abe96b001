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
	data, _ := json.Marshal(state) // notes are plain structs
	return stateVersion + base64.RawURLEncoding.EncodeToString(data)
}

// DecodeState undoes WriteNote.
func DecodeState[T any](note string) (state T, ok bool) {
	encoded, ok := strings.CutPrefix(note, stateVersion)
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	ok = ok && err == nil && json.Unmarshal(data, &state) == nil
	return state, ok
}
