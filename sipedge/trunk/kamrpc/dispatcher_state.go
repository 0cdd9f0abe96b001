package kamrpc

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"pbxmate/sipedge/trunk/catalog/schema"
)

const stateUpdated = "Ok. Dispatcher state updated."

// setState takes a state, a set's number, and "all" or what nameOf gives for one destination.
// It follows dispatcher_rpc_set_state_helper in dispatcher.c.
func (s *Server) setState(params []string, nameOf func(*schema.Destination) string) *rpcError {
	invalid := &rpcError{http.StatusInternalServerError, "Invalid Parameters"}
	if len(params) < 3 {
		return invalid
	}
	set, err := strconv.Atoi(params[1])
	if err != nil {
		return invalid
	}
	state, failed := parseState(params[0])
	if failed != nil {
		return failed
	}

	name := params[2]
	matches := func(d *schema.Destination) bool {
		return name == "all" || (name != "" && strings.EqualFold(nameOf(d), name))
	}
	if err := s.Catalog.SetState(set, matches, state); err != nil && name != "all" {
		return &rpcError{http.StatusInternalServerError, "State Update Failed"}
	}
	return nil
}

// reloadSets reads the tables, and undoes setState.
func (s *Server) reloadSets(ctx context.Context) *rpcError {
	failed := s.reload(ctx, func(string) bool { return false })
	if failed == nil {
		s.Catalog.ResetStates()
	}
	return failed
}

// parseState reads a letter or digit, which a p for probing may follow.
func parseState(text string) (state int, _ *rpcError) {
	if text == "" {
		return 0, &rpcError{http.StatusInternalServerError, "Invalid State Parameter"}
	}

	text = strings.ToLower(text)
	switch text[0] {
	case 'a', '1':
	case 'i', '0':
		state = schema.Inactive
	case 't', '3':
		state = schema.Trying
	case 'd', '2':
		return schema.Disabled, nil
	default:
		return 0, &rpcError{http.StatusInternalServerError, "Unknown State Value"}
	}

	if strings.HasPrefix(text[1:], "p") {
		state |= schema.Probing
	}
	return state, nil
}
