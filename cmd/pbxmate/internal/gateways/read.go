package gateways

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pbxmate/cmd/pbxmate/internal/fsxml"
)

// gateway is one <gateway> element.
type gateway struct {
	name   string
	place  string // its file and line
	params []param
	unused []string // its other parts
}

type param struct{ name, value string }

// collector gathers the gateways among the elements that it visits.
type collector struct {
	gateways []*gateway
	current  *gateway
	unclosed *gateway
	seen     map[[2]string]bool // by name and place
	skipping bool               // within <subscriptions>, whose parameters are not the gateway's
}

// readGateways reads files, and the XML files in and below folders.
func readGateways(paths []string, varsPath string) ([]*gateway, error) {
	reader := fsxml.Reader{}
	if varsPath == "" {
		varsPath = findVars(paths[0])
	}
	if varsPath != "" {
		if err := reader.Read(varsPath, func(fsxml.Element) {}); err != nil {
			return nil, err
		}
	}

	files, err := xmlFiles(paths)
	if err != nil {
		return nil, err
	}

	var found collector
	reader.Includes = true
	read := map[string]bool{}
	for _, file := range files {
		if read[file] { // by an include
			continue
		}
		err := reader.Read(file, func(e fsxml.Element) {
			read[e.Path] = true
			found.visit(e)
		})
		if err != nil {
			return nil, err
		}

		for _, g := range []*gateway{found.unclosed, found.current} {
			if g != nil {
				return nil, fmt.Errorf("%s: the gateway %q has no </gateway>; add it", g.place, g.name)
			}
		}
	}
	return found.gateways, nil
}

// findVars looks as far up as from sip_profiles/external/NAME.xml. It is empty when there is no vars.xml.
func findVars(path string) string {
	for range 4 {
		vars := filepath.Join(path, "vars.xml")
		if info, err := os.Stat(vars); err == nil && info.Mode().IsRegular() {
			return vars
		}
		path = filepath.Join(path, "..")
	}
	return ""
}

func xmlFiles(paths []string) (files []string, _ error) {
	for _, root := range paths {
		info, err := os.Stat(root)
		if err != nil {
			return nil, err
		}
		if !info.IsDir() {
			files = append(files, filepath.Clean(root))
			continue
		}

		// The separator makes the walk enter a folder that is a link.
		err = filepath.WalkDir(root+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && strings.HasSuffix(path, ".xml") {
				files = append(files, path)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

func (c *collector) visit(e fsxml.Element) {
	switch {
	case e.Name == "gateway" && e.Closes:
		c.current = nil
	case e.Name == "gateway":
		c.begin(&gateway{name: e.Attribute("name"), place: fmt.Sprintf("%s:%d", e.Path, e.Line)})
	case c.current == nil:
	case e.Name == "subscriptions":
		c.skipping = !e.Closes
		if c.skipping {
			c.current.unused = append(c.current.unused, "subscriptions")
		}
	case e.Closes, c.skipping:
	case e.Name == "param", e.Name == "variable" && e.Attribute("name") == "sip_cid_type":
		c.current.params = append(c.current.params, param{e.Attribute("name"), e.Attribute("value")})
	case e.Name == "variable":
		c.current.unused = append(c.current.unused, "the variable "+e.Attribute("name"))
	case !slices.Contains([]string{"params", "variables", "X-PRE-PROCESS", "include"}, e.Name):
		c.current.unused = append(c.current.unused, "the element "+e.Name)
	}
}

// begin takes a file that is both included and named only once.
func (c *collector) begin(g *gateway) {
	if c.current != nil {
		c.unclosed = c.current
	}
	c.current, c.skipping = g, false

	if c.seen == nil {
		c.seen = map[[2]string]bool{}
	}
	if key := [2]string{g.name, g.place}; !c.seen[key] {
		c.seen[key] = true
		c.gateways = append(c.gateways, g)
	}
}
