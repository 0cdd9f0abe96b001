// Package fsxml reads FreeSWITCH's configuration files, with the variables and includes of its preprocessor.
package fsxml

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"pbxmate/internal/conf"
)

// The bounds on all that one Reader reads, with its includes and with its variables expanded.
const (
	MaxSize  = 16 * conf.MiB
	maxFiles = 20_000
)

// Element is a tag, with the variables in its attributes expanded.
type Element struct {
	Name       string
	Closes     bool // it is the end tag
	Path       string
	Line       int
	attributes []xml.Attr
}

// Attribute is empty when the element lacks it.
func (e Element) Attribute(name string) string {
	for _, attribute := range e.attributes {
		if attribute.Name.Local == name {
			return attribute.Value
		}
	}
	return ""
}

// Reader keeps the variables from one file to the next. Its zero value is ready.
type Reader struct {
	Includes bool // follow them

	variables map[string]string
	size      conf.Size
	files     int
	open      []string // the file being read, after those that include it
}

// Set gives a variable its value.
func (r *Reader) Set(name, value string) {
	if r.variables == nil {
		r.variables = map[string]string{}
	}
	r.variables[name] = value
}

var (
	variable = regexp.MustCompile(`\$\$\{[^}]*\}`)
	// FreeSWITCH allows -- inside a comment, and its own files have it there.
	comment = regexp.MustCompile(`(?s)<!--.*?-->|<\?xml.*?\?>`)
	// It also allows < inside a value.
	value      = regexp.MustCompile(`=\s*("[^"\n]*"|'[^'\n]*')`)
	curlyQuote = regexp.MustCompile(`\b(name|value)\s*=\s*[“”„‘’]`)
)

// Unset is the first variable in an attribute's value that had none to expand to, or else empty.
func Unset(text string) string { return variable.FindString(text) }

// Read visits the elements of a file in order.
func (r *Reader) Read(path string, visit func(Element)) error {
	if slices.Contains(r.open, path) {
		return fmt.Errorf("%s includes itself; remove that include", path)
	}
	r.open = append(r.open, path)
	defer func() { r.open = r.open[:len(r.open)-1] }()

	text, err := r.load(path)
	if err != nil {
		return err
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Strict = false

	for {
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}

		line, _ := decoder.InputPos()
		switch tag := token.(type) {
		case xml.EndElement:
			visit(Element{Name: tag.Name.Local, Closes: true, Path: path, Line: line})
		case xml.StartElement:
			err = r.start(Element{Name: tag.Name.Local, Path: path, Line: line, attributes: tag.Attr}, visit)
		}
		if err != nil {
			return err
		}
	}
}

// load makes a file fit for a stricter parser than FreeSWITCH's.
func (r *Reader) load(path string) (string, error) {
	raw, err := conf.ReadFile(path, MaxSize)
	if err != nil {
		return "", err
	}
	r.files++
	r.size += conf.Size(len(raw))
	if r.files > maxFiles || r.size > MaxSize {
		return "", fmt.Errorf("%s: more than %d files or %s are included; name fewer", path, maxFiles, MaxSize)
	}

	// A comment leaves its line ends behind, so that an error names the right line.
	text := comment.ReplaceAllStringFunc(conf.LooseText(raw), func(found string) string {
		return strings.Repeat("\n", strings.Count(found, "\n"))
	})
	if at := curlyQuote.FindStringIndex(text); at != nil {
		line := 1 + strings.Count(text[:at[0]], "\n")
		return "", fmt.Errorf(`%s:%d: the line has a curly quote; replace each with a straight one: "`, path, line)
	}

	text = value.ReplaceAllStringFunc(text, func(found string) string { return strings.ReplaceAll(found, "<", "&lt;") })
	return strings.ReplaceAll(text, "\u00a0", " "), nil
}

func (r *Reader) start(e Element, visit func(Element)) error {
	for i := range e.attributes {
		e.attributes[i].Value = r.expand(e.attributes[i].Value)
	}
	if r.size > MaxSize {
		return fmt.Errorf("%s:%d: the variables expand to more than %s; remove those that repeat each other",
			e.Path, e.Line, MaxSize)
	}

	if !strings.EqualFold(e.Name, "X-PRE-PROCESS") {
		visit(e)
		return nil
	}

	switch data := e.Attribute("data"); e.Attribute("cmd") {
	case "set":
		name, value, _ := strings.Cut(data, "=")
		r.Set(strings.TrimSpace(name), strings.TrimLeft(value, " "))
	case "include":
		return r.include(filepath.Dir(e.Path), data, visit)
	}
	return nil
}

func (r *Reader) include(folder, pattern string, visit func(Element)) error {
	if !r.Includes {
		return nil
	}
	if !filepath.IsAbs(pattern) {
		pattern = filepath.Join(folder, pattern)
	}

	paths, _ := filepath.Glob(pattern) // FreeSWITCH too goes on when nothing matches
	for _, path := range paths {
		if err := r.Read(path, visit); err != nil {
			return err
		}
	}
	return nil
}

// expand stops at the bound, which the caller then finds exceeded.
func (r *Reader) expand(text string) string {
	return variable.ReplaceAllStringFunc(text, func(reference string) string {
		value, ok := r.variables[reference[len("$${"):len(reference)-1]]
		r.size += conf.Size(len(value))
		if !ok || r.size > MaxSize {
			return reference
		}
		return value
	})
}
