// Package condition compiles a rule's `when`. The syntax is expr's, but the tree becomes
// plain functions: every mistake shows at load, and none can happen during a call.
package condition

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"

	"pbxmate/sipedge/rules/variable"
)

// Condition reports whether it holds.
type Condition func(*variable.Scope) bool

// Compile parses and checks a condition.
func Compile(text string) (Condition, error) {
	plain, operands, err := scan(text)
	if err != nil {
		return nil, err
	}
	tree, err := parser.Parse(plain)
	if err != nil {
		if located, ok := errors.AsType[*file.Error](err); ok {
			err = errors.New(operandName.ReplaceAllString(located.Message, "a value"))
		}
		return nil, fmt.Errorf(`%w; write it like '$rU startsWith "900" and $fU == "1001"'`, err)
	}
	c := compiler{operands: operands}
	holds := c.condition(tree.Node)
	if c.err != nil {
		return nil, c.err
	}
	return holds, nil
}

var operandName = regexp.MustCompile(`(token )?Identifier\("\$\d+"\)`)

// compiler keeps the first mistake. After one, what its methods return is never run.
type compiler struct {
	operands []operand
	err      error
}

func (c *compiler) failf(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf(format, args...)
	}
}

func (c *compiler) condition(node ast.Node) Condition {
	switch node := node.(type) {
	case *ast.BoolNode:
		return func(*variable.Scope) bool { return node.Value }
	case *ast.UnaryNode:
		if node.Operator == "not" || node.Operator == "!" {
			holds := c.condition(node.Node)
			return func(s *variable.Scope) bool { return !holds(s) }
		}
	case *ast.BinaryNode:
		return c.binary(node)
	case *ast.CallNode:
		return c.predicate(node.Callee.String(), node.Arguments)
	}
	c.text(node) // for its more exact complaint
	c.failf(`a value stands where a test must; compare it, as in $avp(name) != "", and put brackets after not`)
	return nil
}

var textTests = map[string]func(a, b string) bool{
	"==":         func(a, b string) bool { return a == b },
	"!=":         func(a, b string) bool { return a != b },
	"startsWith": strings.HasPrefix,
	"endsWith":   strings.HasSuffix,
	"contains":   strings.Contains,
}

var numberTests = map[string]func(a, b float64) bool{
	"<":  func(a, b float64) bool { return a < b },
	"<=": func(a, b float64) bool { return a <= b },
	">":  func(a, b float64) bool { return a > b },
	">=": func(a, b float64) bool { return a >= b },
}

func (c *compiler) binary(node *ast.BinaryNode) Condition {
	switch node.Operator {
	case "and", "&&":
		left, right := c.condition(node.Left), c.condition(node.Right)
		return func(s *variable.Scope) bool { return left(s) && right(s) }
	case "or", "||":
		left, right := c.condition(node.Left), c.condition(node.Right)
		return func(s *variable.Scope) bool { return left(s) || right(s) }
	case "in":
		return c.inSet(node.Left, node.Right)
	case "matches":
		left := c.text(node.Left)
		pattern, err := regexp.Compile(c.fixed(node.Right))
		if err != nil {
			c.failf("%w; use RE2 syntax, and \\+ for a plus sign", err)
		}
		return func(s *variable.Scope) bool { return pattern.MatchString(left(s)) }
	}
	if test := textTests[node.Operator]; test != nil {
		left, right := c.text(node.Left), c.text(node.Right)
		return func(s *variable.Scope) bool { return test(left(s), right(s)) }
	}
	if test := numberTests[node.Operator]; test != nil {
		left, right := c.number(node.Left), c.number(node.Right)
		return func(s *variable.Scope) bool { return test(left(s), right(s)) }
	}
	c.failf("%s is not a test; use ==, !=, <, <=, >, >=, in, matches, contains, startsWith or endsWith", node.Operator)
	return nil
}

// inSet compiles `in`, before a range of numbers or a list.
func (c *compiler) inSet(value, set ast.Node) Condition {
	if span, ok := set.(*ast.BinaryNode); ok && span.Operator == ".." {
		return c.inRange(value, span)
	}

	list, ok := set.(*ast.ArrayNode)
	if !ok {
		c.failf(`in needs a list or a range; write ["911", "112"] or 500..599, or inNetwork($si, "10.0.0.0/8")`)
		return nil
	}

	read := c.text(value)
	members := c.fixedList(list.Nodes)
	slices.Sort(members)
	return func(s *variable.Scope) bool {
		_, found := slices.BinarySearch(members, read(s))
		return found
	}
}

func (c *compiler) inRange(value ast.Node, span *ast.BinaryNode) Condition {
	read := c.number(value)
	low, high := c.number(span.Left), c.number(span.Right)
	return func(s *variable.Scope) bool {
		number := read(s)
		return number >= low(s) && number <= high(s)
	}
}

func (c *compiler) operand(node ast.Node) (_ operand, ok bool) {
	switch node := node.(type) {
	case *ast.IntegerNode:
		return operand{fixed: strconv.Itoa(node.Value)}, true
	case *ast.FloatNode:
		return operand{fixed: strconv.FormatFloat(node.Value, 'f', -1, 64)}, true
	case *ast.IdentifierNode:
		if index, err := strconv.Atoi(strings.TrimPrefix(node.Value, "$")); err == nil {
			return c.operands[index], true
		}
		c.failf(`%s is a bare word; write "%[1]s" for text, or $%[1]s for a variable`, node.Value)
	}
	return operand{}, false
}

func (c *compiler) fixed(node ast.Node) string {
	value, ok := c.operand(node)
	if !ok || value.read != nil {
		c.failf("a pattern, list or network is not fixed; write it as text in quotes")
	}
	return value.fixed
}

func (c *compiler) fixedList(nodes []ast.Node) (values []string) {
	for _, node := range nodes {
		if list, ok := node.(*ast.ArrayNode); ok {
			values = append(values, c.fixedList(list.Nodes)...)
		} else {
			values = append(values, c.fixed(node))
		}
	}
	return values
}
