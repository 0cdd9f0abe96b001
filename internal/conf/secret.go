package conf

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Secret fills value from file, the setting named key + "_file", when that is set.
func (c Checker) Secret(key string, value *Secret, file string) {
	if file == "" {
		return
	}

	at := c.Key(key + "_file")
	if *value != "" {
		at.Errorf("%s is set too; keep one of the two", key)
		return
	}

	secret, err := ReadSecret(c.Path(file))
	if err != nil {
		at.Errorf("%v; name a readable file that holds the value", err)
	}

	// A space may be part of a password, but never of a token, a hash or a URL.
	if key != "password" && key != "secret" {
		secret = Secret(strings.TrimSpace(secret.Reveal()))
	}
	if stray := strayCharacter(secret.Reveal()); stray != "" {
		at.Warnf("the value in %s %s; remove it, unless it belongs to the value", file, stray)
	}
	*value = secret
}

// ReadSecret reads a file that holds one secret, without its line ending or any blank lines.
func ReadSecret(path string) (Secret, error) {
	raw, err := ReadFile(path, MaxSecretSize)
	if err != nil {
		return "", err
	}
	text, err := Text(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}

	lines := strings.Split(strings.Trim(text, "\n"), "\n")
	if len(lines) > 1 {
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.Trim(line, " \t"+endOfFile) == "" })
	}
	if len(lines) != 1 || lines[0] == "" {
		return "", fmt.Errorf("%s must hold exactly one line", path)
	}
	return Secret(lines[0]), nil
}

const storedSecretFix = "restore it from a backup or from the other node, or delete it to have a new one made"

// StoredSecret reads the secret at path, and generates it the first time.
func StoredSecret(path string) (Secret, error) {
	secret, err := ReadSecret(path)
	_, unreadable := errors.AsType[*fs.PathError](err)

	switch {
	case errors.Is(err, fs.ErrNotExist):
		text := rand.Text()
		return Secret(text), WriteState(path, []byte(text+"\n"))
	case unreadable:
		return "", err
	case err != nil, strings.ContainsFunc(strings.TrimSpace(secret.Reveal()), unicode.IsControl):
		// A crash can leave a file of zero bytes, which anyone could guess.
		return "", fmt.Errorf("%s is damaged: it is not one line of text; %s", path, storedSecretFix)
	}
	return secret, nil
}

var generatedSecret = regexp.MustCompile(`^[A-Z2-7]{26}$`)

// CheckStoredSecret reports a file that StoredSecret did not write as it now is. It may still be usable.
func CheckStoredSecret(path string) error {
	secret, err := ReadSecret(path)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable || generatedSecret.MatchString(secret.Reveal()) {
		return nil
	}
	return fmt.Errorf("%s is damaged or was edited: it is not the 26 letters and digits that pbxmate wrote; %s",
		path, storedSecretFix)
}
