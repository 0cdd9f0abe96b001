package variable

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"pbxmate/sipedge/sip"
)

// transformation is one {name,arguments} of a variable.
type transformation func(string) string

var withoutArguments = map[string]transformation{
	"s.len":     func(s string) string { return strconv.Itoa(len(s)) },
	"s.tolower": strings.ToLower,
	"s.toupper": strings.ToUpper,
	"s.trim":    strings.TrimSpace,
	"s.unquote": sip.Unquote,
	"s.numeric": func(s string) string { return notDigits.ReplaceAllString(s, "") },

	"s.unescape.user": func(s string) string { return sip.URI{User: s}.UserText() },

	"uri.user": func(s string) string { return user(looseAddress(s).URI) },
	"uri.host": func(s string) string { return host(looseAddress(s).URI) },

	"nameaddr.name": func(s string) string { return looseAddress(s).Display },
	"nameaddr.uri": func(s string) string {
		if uri := looseAddress(s).URI; uri.Scheme != "" {
			return uri.String()
		}
		return ""
	},
}

var withArguments = map[string]struct {
	example string
	build   func(arguments string) transformation // nil for bad arguments
}{
	"s.strip":     {"2", counted(func(s string, n int) string { return s[n:] })},
	"s.striptail": {"2", counted(func(s string, n int) string { return s[:len(s)-n] })},
	"s.substr":    {"0,3", substring},
	"s.select":    {"0,;", selection},
	"s.replace":   {"old,new", replacement},
	"param.value": {"name", parameter},
	"re.subst":    {`/^00(.*)/+\1/`, substitution},
}

var (
	notDigits = regexp.MustCompile(`\D+`)
	// An expression may hold braces, so its end is found by its three slashes.
	substitutionText = regexp.MustCompile(`^\{re\.subst,/(?:[^/\\]|\\.)*/(?:[^/\\]|\\.)*/[a-z]*\}`)
	substitutionArgs = regexp.MustCompile(`^/((?:[^/\\]|\\.)*)/((?:[^/\\]|\\.)*)/([gi]*)$`)
	replacementMark  = regexp.MustCompile(`\\.|\$`)
)

func cutTransformation(text string) (_ transformation, rest string, _ error) {
	end := len(substitutionText.FindString(text)) - 1
	if end < 0 {
		end = strings.IndexByte(text, '}')
	}
	if end < 0 {
		return nil, "", errors.New("a transformation is not closed; end it with }")
	}
	written, rest := text[:end+1], text[end+1:]

	name, arguments, hasArguments := strings.Cut(text[1:end], ",")
	if change := withoutArguments[name]; change != nil && !hasArguments {
		return change, rest, nil
	}

	kind, ok := withArguments[name]
	if !ok {
		names := slices.AppendSeq(slices.Collect(maps.Keys(withoutArguments)), maps.Keys(withArguments))
		slices.Sort(names)
		return nil, "", fmt.Errorf("%s is not a transformation; use one of: %s", written, strings.Join(names, ", "))
	}

	change := kind.build(arguments)
	if change == nil {
		return nil, "", fmt.Errorf("%s has bad arguments; write it like {%s,%s}", written, name, kind.example)
	}
	return change, rest, nil
}

func looseAddress(text string) sip.Address {
	if uri, err := sip.ParseURI(text); err == nil {
		return sip.Address{URI: uri}
	}
	first, _ := sip.CutList(text)
	parsed, _ := sip.ParseAddress(first)
	return parsed
}

func counted(cut func(string, int) string) func(string) transformation {
	return func(arguments string) transformation {
		n, err := strconv.Atoi(arguments)
		if err != nil || n < 0 {
			return nil
		}
		return func(s string) string { return cut(s, min(n, len(s))) }
	}
}

// substring counts a negative offset from the end, and takes a length of 0 as all the rest.
func substring(arguments string) transformation {
	first, second, _ := strings.Cut(arguments, ",")
	offset, offsetErr := strconv.Atoi(first)
	length, lengthErr := strconv.Atoi(second)
	if offsetErr != nil || lengthErr != nil || length < 0 {
		return nil
	}
	return func(s string) string {
		if offset < 0 {
			s = s[max(0, len(s)+offset):]
		} else {
			s = s[min(offset, len(s)):]
		}
		if length > 0 && length < len(s) {
			return s[:length]
		}
		return s
	}
}

func selection(arguments string) transformation {
	digits, separator, _ := strings.Cut(arguments, ",")
	index, err := strconv.Atoi(digits)
	if err != nil || separator == "" {
		return nil
	}
	return func(s string) string { return pick(strings.Split(s, separator), index) }
}

func replacement(arguments string) transformation {
	old, with, ok := strings.Cut(arguments, ",")
	if !ok || old == "" {
		return nil
	}
	return func(s string) string { return strings.ReplaceAll(s, old, with) }
}

func parameter(name string) transformation {
	if !sip.IsToken(name) {
		return nil
	}
	return func(s string) string { return sip.Unquote(sip.Params(s).Value(name)) }
}

func substitution(arguments string) transformation {
	parts := substitutionArgs.FindStringSubmatch(arguments)
	if parts == nil {
		return nil
	}
	expression, with, flags := parts[1], goReplacement(parts[2]), parts[3]

	if strings.Contains(flags, "i") {
		expression = "(?i)" + expression
	}
	pattern, err := regexp.Compile(expression)
	if err != nil {
		return nil
	}

	if strings.Contains(flags, "g") {
		return func(s string) string { return pattern.ReplaceAllString(s, with) }
	}
	return func(s string) string {
		match := pattern.FindStringSubmatchIndex(s)
		if match == nil {
			return s
		}
		return string(pattern.ExpandString([]byte(s[:match[0]]), with, s, match)) + s[match[1]:]
	}
}

// goReplacement turns sed's \1 into regexp's ${1}, and keeps a dollar sign plain.
func goReplacement(sed string) string {
	return replacementMark.ReplaceAllStringFunc(sed, func(mark string) string {
		last := mark[len(mark)-1:]
		if last >= "0" && last <= "9" {
			return "${" + last + "}"
		}
		return strings.ReplaceAll(strings.TrimPrefix(mark, `\`), "$", "$$")
	})
}
