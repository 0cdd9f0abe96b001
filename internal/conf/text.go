package conf

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// Text decodes a file that a person saved: UTF-8 or UTF-16, with or without a
// byte-order mark, and with any line ending. Lines of the result end in "\n".
func Text(raw []byte) (string, error) {
	text := decodeUnicode(raw)
	number := 0
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) {
			return "", notUTF8(number)
		}
	}
	return text, nil
}

func notUTF8(line int) error {
	return fmt.Errorf("line %d is not valid UTF-8; save the file as UTF-8", line)
}

// LooseText is Text for a file in which a wrong letter does no harm.
// It reads each byte that is not UTF-8 as Windows-1252, which includes Latin-1.
func LooseText(raw []byte) string {
	text := decodeUnicode(raw)
	if utf8.ValidString(text) {
		return text
	}

	var mended strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(text[0])
		}
		mended.WriteRune(r)
		text = text[size:]
	}
	return mended.String()
}

// endOfFile is what DOS programs put after the last line.
const endOfFile = "\x1a"

// Files that were joined have a byte-order mark at the start of a line.
var lineEndings = strings.NewReplacer("\r\r\n", "\n", "\r\n\ufeff", "\n", "\r\n", "\n", "\r", "\n", "\n\ufeff", "\n")

// decodeUnicode leaves the bytes of any other encoding as they are.
func decodeUnicode(raw []byte) string {
	if order, ok := utf16Order(raw); ok {
		raw, _ = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw) // it replaces what is not valid
	}

	text := lineEndings.Replace(strings.TrimLeft(string(raw), "\ufeff"))
	if strings.HasSuffix(text, "\n"+endOfFile) {
		return strings.TrimSuffix(text, endOfFile)
	}
	return text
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
