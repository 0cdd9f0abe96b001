package conf

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
)

// Checker stands at one key of the file and collects the mistakes found there.
type Checker struct {
	found  *Problems
	warned *Problems
	path   string
	dir    string
}

func newChecker(file string) Checker {
	return Checker{found: new(Problems), warned: new(Problems), dir: filepath.Dir(file)}
}

// Check validates settings that did not come from a file, such as a database row.
func Check(validate func(Checker)) error {
	_, err := Review(validate)
	return err
}

// Review is Check, with the warnings.
func Review(validate func(Checker)) (warnings Problems, _ error) {
	checker := Checker{found: new(Problems), warned: new(Problems)}
	validate(checker)
	if len(*checker.found) == 0 {
		return *checker.warned, nil
	}
	return nil, *checker.found
}

// Key moves to a key of this table.
func (c Checker) Key(name string) Checker {
	if c.path != "" {
		name = c.path + "." + name
	}
	c.path = name
	return c
}

// Index moves to an element of this array, counted from 0.
func (c Checker) Index(i int) Checker {
	c.path += "[" + strconv.Itoa(i+1) + "]"
	return c
}

// Errorf reports a mistake at this key. Say what is wrong, then "; " and the fix.
func (c Checker) Errorf(format string, args ...any) {
	*c.found = append(*c.found, Problem{Key: c.path, Message: fmt.Sprintf(format, args...)})
}

// Warnf is Errorf for a likely mistake, which does not stop the file from loading.
func (c Checker) Warnf(format string, args ...any) {
	*c.warned = append(*c.warned, Problem{Key: c.path, Message: fmt.Sprintf(format, args...)})
}

// Range gives an unset number its default, and reports one outside low..high.
func Range[N ~int | ~int64](c Checker, value *N, fallback, low, high N) {
	if *value == 0 {
		*value = fallback
	} else if *value < low || *value > high {
		c.Errorf("%v is out of range; use %v to %v", *value, low, high)
	}
}

// OneOf gives an unset word the first choice, and reports one that is no choice.
func OneOf[S ~string](c Checker, value *S, choices ...S) {
	if *value == "" {
		*value = choices[0]
	} else if !slices.Contains(choices, *value) {
		c.Errorf("%q is not known; use one of %q", *value, choices)
	}
}

// Path resolves a file name against the folder of the configuration file.
func (c Checker) Path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.dir, name)
}
