package fusionpbx

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"pbxmate/test/rig"
)

// Fields are those of a form, by name.
type Fields map[string]string

// pages is an administrator's browser.
type pages struct {
	client *http.Client
	base   string
	tenant string // the one that the session is in
}

func logIn(t testing.TB, address *url.URL) *pages {
	t.Helper()
	jar, err := cookiejar.New(nil)
	rig.Must(t, err)
	p := &pages{
		client: &http.Client{Jar: jar, Timeout: 5 * time.Minute, Transport: new(http.Transport)},
		base:   address.Scheme + "://" + address.Host,
	}

	password, _ := address.User.Password()
	p.get(t, "/login.php")
	p.post(t, "/core/dashboard/", url.Values{"username": {address.User.Username()}, "password": {password}})
	return p
}

func (p *pages) get(t testing.TB, path string) string {
	t.Helper()
	response, err := p.client.Get(p.base + path)
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return string(page)
}

func (p *pages) post(t testing.TB, path string, values url.Values) {
	t.Helper()
	response, err := p.client.PostForm(p.base+path, values)
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	_, err = io.Copy(io.Discard, response.Body)
	rig.Must(t, err)
}

// submit opens a page, changes some fields of its form, and saves it. FusionPBX answers 200 even when it refuses.
func (p *pages) submit(t testing.TB, path string, changes Fields) {
	t.Helper()
	page, err := html.Parse(strings.NewReader(p.get(t, path)))
	rig.Must(t, err)

	values := url.Values{}
	for node := range page.Descendants() {
		if id, _ := attribute(node, "id"); node.Data == "form" && (id == "frm" || id == "form_list") {
			values = defaultsOf(node)
			break
		}
	}
	if len(values) == 0 {
		t.Fatalf("%s has no form; does FUSIONPBX_URL name a superadmin and the right password?", path)
	}

	for name, value := range changes {
		values.Set(name, value)
	}
	p.post(t, path, values)
}

// defaultsOf is what a browser sends for a form that nobody has touched.
func defaultsOf(form *html.Node) url.Values {
	values := url.Values{}
	for node := range form.Descendants() {
		name, _ := attribute(node, "name")
		if _, disabled := attribute(node, "disabled"); disabled || name == "" {
			continue
		}

		kind, _ := attribute(node, "type")
		value, _ := attribute(node, "value")
		_, checked := attribute(node, "checked")
		switch {
		case node.Data == "select":
			values.Set(name, selectedOf(node))
		case node.Data == "textarea" && node.FirstChild != nil:
			values.Set(name, node.FirstChild.Data)
		case node.Data == "button" || kind == "button" || kind == "submit" || kind == "file":
		case checked || (kind != "checkbox" && kind != "radio"):
			values.Set(name, value)
		}
	}
	return values
}

func selectedOf(list *html.Node) (value string) {
	first := true
	for node := range list.Descendants() {
		if _, selected := attribute(node, "selected"); node.Data == "option" && (first || selected) {
			value, _ = attribute(node, "value")
			first = false
		}
	}
	return value
}

func attribute(node *html.Node, name string) (value string, present bool) {
	for _, a := range node.Attr {
		if a.Key == name {
			return a.Val, true
		}
	}
	return "", false
}
