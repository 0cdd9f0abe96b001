package condition

import (
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip/sdp"
)

const functionNames = "len(text), lower(text), upper(text), trim(text), inNetwork(address, network, ...) or hasCodec(name)"

var textFunctions = map[string]func(string) string{
	"len":   func(s string) string { return strconv.Itoa(len(s)) },
	"lower": strings.ToLower,
	"upper": strings.ToUpper,
	"trim":  strings.TrimSpace,
}

func (c *compiler) text(node ast.Node) variable.Reader {
	if value, ok := c.operand(node); ok {
		if value.read != nil {
			return value.read
		}
		return func(*variable.Scope) string { return value.fixed }
	}
	switch node := node.(type) {
	case *ast.BuiltinNode:
		if change := textFunctions[node.Name]; change != nil && len(node.Arguments) == 1 {
			read := c.text(node.Arguments[0])
			return func(s *variable.Scope) string { return change(read(s)) }
		}
		c.failf("%s cannot be called like that; use %s", node.Name, functionNames)
	case *ast.CallNode:
		c.failf("%s gives no text; use %s", node.Callee, functionNames)
	}
	c.failf("only variables, quoted text, numbers and functions can be compared; " +
		"change text with a transformation, such as $(rU{s.substr,0,3})")
	return nil
}

// number gives NaN for text that is no number, so that every comparison with it is false.
func (c *compiler) number(node ast.Node) func(*variable.Scope) float64 {
	if value, ok := c.operand(node); ok && value.read == nil {
		fixed := parseNumber(value.fixed)
		if math.IsNaN(fixed) {
			c.failf("%q is not a number; <, <=, >, >= and ranges compare numbers", value.fixed)
		}
		return func(*variable.Scope) float64 { return fixed }
	}
	read := c.text(node)
	return func(s *variable.Scope) float64 { return parseNumber(read(s)) }
}

func parseNumber(text string) float64 {
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsInf(number, 0) {
		return math.NaN()
	}
	return number
}

func (c *compiler) predicate(name string, arguments []ast.Node) Condition {
	switch {
	case name == "inNetwork" && len(arguments) > 1:
		return c.inNetwork(c.text(arguments[0]), c.fixedList(arguments[1:]))
	case name == "hasCodec" && len(arguments) == 1:
		codec := c.fixed(arguments[0])
		return func(s *variable.Scope) bool { return sdp.Offers(s.Message.Body, codec) }
	}
	c.failf("%s cannot be called like that; use %s", name, functionNames)
	return nil
}

func (c *compiler) inNetwork(read variable.Reader, texts []string) Condition {
	networks := make([]conf.Network, len(texts))
	for i, text := range texts {
		if err := networks[i].UnmarshalText([]byte(text)); err != nil {
			c.failf("%w", err)
		}
	}
	return func(s *variable.Scope) bool {
		addr, _ := netip.ParseAddr(strings.Trim(read(s), "[]")) // no network holds a bad address
		return slices.ContainsFunc(networks, func(n conf.Network) bool { return n.Contains(addr.Unmap()) })
	}
}
