// Package page is the status page: one document that holds no data, and fetches it with the token.
package page

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"sync"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
	//go:embed dom.js
	domScript string
	//go:embed ladder.js
	ladderScript string
	//go:embed views.js
	viewsScript string
	//go:embed plots.js
	plotsScript string
	//go:embed records.js
	recordsScript string
	//go:embed actions.js
	actionsScript string
	//go:embed main.js
	mainScript string
)

// assemble joins the files, and makes a policy under which nothing else loads and no text becomes markup.
var assemble = sync.OnceValues(func() (document, policy string) {
	script := domScript + ladderScript + viewsScript + plotsScript + recordsScript + actionsScript + mainScript
	document = strings.NewReplacer("/*STYLE*/", style, "/*SCRIPT*/", script).Replace(markup)

	directives := []string{
		"default-src 'none'",
		"connect-src 'self'",
		"img-src data:",
		"base-uri 'none'",
		"form-action 'none'",
		"frame-ancestors 'none'",
		"require-trusted-types-for 'script'",
		"style-src " + digest(style),
		"script-src " + digest(script),
	}
	return document, strings.Join(directives, "; ")
})

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// Write sends the page.
func Write(w http.ResponseWriter, status int) {
	document, policy := assemble()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, document) // the client has gone
}
