package conf

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// Text decodes a file that a person saved: UTF-8 or UTF-16, with or without a
// byte-order mark, and with any line ending. Lines of the result end in "\n".
func Text(raw []byte) (string, error) {
	if order, ok := utf16Order(raw); ok {
		decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw)
		if err != nil {
			return "", fmt.Errorf("the file is not valid UTF-16; save it as UTF-8: %w", err)
		}
		raw = decoded
	}

	text := strings.TrimLeft(string(raw), "\ufeff")
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)

	if !utf8.ValidString(text) {
		for i, line := range strings.Split(text, "\n") {
			if !utf8.ValidString(line) {
				return "", fmt.Errorf("line %d is not valid UTF-8; save the file as UTF-8", i+1)
			}
		}
	}
	return text, nil
}

// utf16Order knows UTF-16 by its mark, or by the zero byte in a first ASCII character.
func utf16Order(raw []byte) (unicode.Endianness, bool) {
	switch {
	case len(raw) < 2:
		return unicode.BigEndian, false
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}), raw[1] == 0:
		return unicode.LittleEndian, true
	default:
		return unicode.BigEndian, bytes.HasPrefix(raw, []byte{0xfe, 0xff}) || raw[0] == 0
	}
}
