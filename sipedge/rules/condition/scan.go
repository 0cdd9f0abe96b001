package condition

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"pbxmate/sipedge/rules/variable"
)

// operand is a variable or a quoted string.
type operand struct {
	read  variable.Reader // nil for a string
	fixed string
}

var (
	kamailioOperators = strings.NewReplacer("=~", " matches ", "!~", " not matches ")
	// As a number, 0044 or +44 would lose its first characters without a word.
	bareTelephoneNumber = regexp.MustCompile(`(?:^|[^\w.$])(0\d+)|[=\[,]\s*(\+\d+)`)
)

// scan replaces each variable and string by $N, its place in the list, since the
// parser knows neither $hdr(X-Name) nor strings such as "^\+1".
func scan(text string) (plain string, operands []operand, err error) {
	for {
		at := strings.IndexAny(text, "$\"'`")
		if at < 0 {
			break
		}
		plain += text[:at] + " $" + strconv.Itoa(len(operands)) + " "

		var next operand
		if text[at] == '$' {
			next.read, text, err = variable.Cut(text[at:])
		} else {
			next.fixed, text, err = cutString(text[at:])
		}
		if err != nil {
			return "", nil, err
		}
		operands = append(operands, next)
	}
	plain += text

	if number := bareTelephoneNumber.FindStringSubmatch(plain); number != nil {
		return "", nil, fmt.Errorf(`%s would lose its first character; write "%[1]s"`, number[1]+number[2])
	}
	return kamailioOperators.Replace(plain), operands, nil
}

// cutString takes a backslash as itself, except before the quote or another backslash.
func cutString(text string) (value, rest string, _ error) {
	quote := text[0]
	var out []byte
	for i := 1; i < len(text); i++ {
		if text[i] == quote {
			return string(out), text[i+1:], nil
		}
		if text[i] == '\\' && i+1 < len(text) && (text[i+1] == quote || text[i+1] == '\\') {
			i++
		}
		out = append(out, text[i])
	}
	return "", "", errors.New("a string is not closed; end it with the quote that starts it")
}
