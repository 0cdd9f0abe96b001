package api

import (
	"cmp"
	_ "embed"
	"log/slog"
	"net/http"
	"reflect"
	"slices"
	"strings"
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
	Access  Access
	In, Out reflect.Type
}

type typedHandler struct {
	http.HandlerFunc
	in, out reflect.Type
}

// Handle adds a route. The pattern is http.ServeMux's, with its method. A request other than GET is logged as a change.
func (s *Server) Handle(pattern string, access Access, handler http.Handler) {
	guarded := s.guard(access, handler)
	if !strings.HasPrefix(pattern, http.MethodGet+" ") {
		guarded = s.logChange(guarded)
	}
	s.add(pattern, access, handler, guarded)
}

// HandleMixed adds a route whose body says whether it reads or changes. changeOf names
// the change, and is empty for a reading. A change is logged, and needs the scope admin.
func (s *Server) HandleMixed(pattern string, toRead Access, handler http.Handler, changeOf func(*http.Request) string) {
	s.add(pattern, toRead, handler, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		change := changeOf(r)
		if change == "" {
			s.guard(toRead, handler).ServeHTTP(w, r)
			return
		}
		s.logChange(s.guard(Needs(Admin), handler), slog.String("command", clip(change))).ServeHTTP(w, r)
	}))
}

func (s *Server) add(pattern string, access Access, handler, guarded http.Handler) {
	if len(access.Scopes) == 0 {
		panic("the route " + pattern + " has no scope")
	}

	s.mux.Handle(pattern, guarded)
	typed, _ := handler.(typedHandler)
	s.routes = append(s.routes, Route{Pattern: pattern, Access: access, In: typed.in, Out: typed.out})
}

// guard answers 403 to a client whose grant is not enough (RFC 6750 section 3.1).
func (s *Server) guard(access Access, handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := GrantOf(r).Check(access); err != nil {
			s.Forbidden.Add(1)
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope"`)
			WriteError(w, err)
			return
		}
		handler.ServeHTTP(w, r)
	})
}

// logChange says who asked for what, and how it went. It leaves out the body, which may hold a password.
func (s *Server) logChange(handler http.Handler, details ...slog.Attr) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reply := &trackedReply{ResponseWriter: w}
		handler.ServeHTTP(reply, r)

		attrs := []slog.Attr{
			slog.String("client", GrantOf(r).Name),
			slog.String("request", r.Method+" "+clip(r.URL.Path)),
			slog.Int("status", cmp.Or(reply.status, http.StatusOK)),
			slog.String("source", r.RemoteAddr),
		}
		s.log.LogAttrs(r.Context(), slog.LevelInfo, "API request", append(attrs, details...)...)
	})
}

// clip keeps a client's text from filling the log.
func clip(text string) string { return text[:min(len(text), 256)] }

// Routes lists what is served.
func (s *Server) Routes() []Route { return slices.Clone(s.routes) }
