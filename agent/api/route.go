package api

import (
	_ "embed"
	"net/http"
	"reflect"
	"slices"
)

//go:embed openapi.json
var openAPI []byte

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(openAPI) // the client has gone
}

func serveHealth(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) }

func (s *Server) servePage(w http.ResponseWriter, _ *http.Request) { s.page(w, http.StatusOK) }

// Route is what the OpenAPI description is held to. The types are nil unless Query or Command made the handler.
type Route struct {
	Pattern string
	In, Out reflect.Type
}

type typedHandler struct {
	http.HandlerFunc
	in, out reflect.Type
}

// Handle adds a route behind the token. The pattern is http.ServeMux's, with its method.
func (s *Server) Handle(pattern string, handler http.Handler) {
	s.mux.Handle(pattern, handler)
	typed, _ := handler.(typedHandler)
	s.routes = append(s.routes, Route{Pattern: pattern, In: typed.in, Out: typed.out})
}

// Routes lists what is served.
func (s *Server) Routes() []Route { return slices.Clone(s.routes) }
