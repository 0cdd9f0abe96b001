package kamrpc

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/catalog/schema"
	"pbxmate/sipedge/trunk/register"
)

// The bits of a record's flags, after schema.UACDisabled.
const (
	ongoing     = 2
	online      = 4
	initialised = 16
)

var (
	badParameters = &rpcError{http.StatusBadRequest, "Invalid Parameters"}
	notFound      = &rpcError{http.StatusNotFound, "Record not found"}
)

// record is a trunk as uac.reg_dump shows it, less auth_password and auth_ha1.
type record struct {
	UUID         string   `json:"l_uuid"`
	LocalUser    string   `json:"l_username"`
	LocalDomain  string   `json:"l_domain"`
	RemoteUser   string   `json:"r_username"`
	RemoteDomain string   `json:"r_domain"`
	Realm        nullable `json:"realm"`
	AuthUser     string   `json:"auth_username"`
	AuthProxy    string   `json:"auth_proxy"`
	Expires      int      `json:"expires"`
	Flags        int      `json:"flags"`
	DiffExpires  int64    `json:"diff_expires"`
	TimerExpires int64    `json:"timer_expires"`
	Init         int64    `json:"reg_init"`
	Delay        int      `json:"reg_delay"`
	Contact      string   `json:"contact_addr"`
	Socket       nullable `json:"socket"`
}

// listed leaves out a trunk that could never have been a row of uacreg.
func listed(e *catalog.Entry) bool { return e.Trunk.Register || e.Source == string(schema.UACReg) }

func (s *Server) record(e *catalog.Entry) record {
	t := e.Trunk
	r := record{
		UUID:         t.Name,
		LocalUser:    t.LocalUser,
		LocalDomain:  t.LocalDomain,
		RemoteUser:   t.RegisterUser,
		RemoteDomain: t.RegisterDomain,
		Realm:        nullable(t.Realm),
		AuthUser:     t.Username,
		AuthProxy:    cmp.Or(t.RegisterProxy, t.Gateways[0].Address).String(),
		Expires:      t.Expires,
		Init:         e.Loaded.Unix(),
		Delay:        int(t.RegisterDelay.Std().Seconds()),
		Contact:      cmp.Or(t.ContactAddress, s.Contact()),
	}
	if e.Source == string(schema.UACReg) {
		r.LocalUser, r.LocalDomain = e.Row.Get("l_username"), e.Row.Get("l_domain")
		r.RemoteUser, r.RemoteDomain = e.Row.Get("r_username"), e.Row.Get("r_domain")
		r.AuthProxy = e.Row.Get("auth_proxy")
		r.Expires = e.Row.Int("expires")
		r.Socket = nullable(e.Row.Get("socket"))
	} else if t.Socket.IsValid() {
		r.Socket = nullable(t.Socket.String())
	}

	status, _ := s.Registrations.Status(t.Name)
	if t.Disabled {
		r.Flags |= schema.UACDisabled
	}
	switch {
	case status.State == register.Registered:
		r.Flags |= online | initialised
	case status.State == register.Failed:
		r.Flags |= initialised
	case status.State == register.Registering && !status.Next.After(time.Now()):
		r.Flags |= ongoing | initialised
	}

	if until := cmp.Or(status.Expires, status.Next); !until.IsZero() {
		r.TimerExpires = until.Unix()
	}
	r.DiffExpires = r.TimerExpires - time.Now().Unix()
	return r
}

func (s *Server) dump() []record {
	entries := s.Catalog.Listing().Entries
	records := make([]record, 0, len(entries))
	for i := range entries {
		if listed(&entries[i]) {
			records = append(records, s.record(&entries[i]))
		}
	}
	return records
}

// find takes a column's name and a value.
func (s *Server) find(params []string) (*catalog.Entry, *rpcError) {
	if len(params) < 2 {
		return nil, badParameters
	}
	if params[0] == "" || params[1] == "" {
		return nil, &rpcError{http.StatusBadRequest, "Invalid Parameter Values"}
	}

	column, known := map[string]func(*catalog.Entry) string{
		"l_uuid":        func(e *catalog.Entry) string { return e.Trunk.Name },
		"l_username":    func(e *catalog.Entry) string { return cmp.Or(e.Row.Get("l_username"), e.Trunk.LocalUser) },
		"r_username":    func(e *catalog.Entry) string { return cmp.Or(e.Row.Get("r_username"), e.Trunk.RegisterUser) },
		"auth_username": func(e *catalog.Entry) string { return e.Trunk.Username },
	}[params[0]]
	if !known {
		return nil, &rpcError{http.StatusBadRequest, "Unsupported filter attribute"}
	}
	entries := s.Catalog.Listing().Entries
	for i := range entries {
		if e := &entries[i]; listed(e) && column(e) == params[1] {
			return e, nil
		}
	}
	return nil, notFound
}

func (s *Server) info(params []string) (record, *rpcError) {
	e, failed := s.find(params)
	if failed != nil {
		return record{}, failed
	}
	return s.record(e), nil
}

func (s *Server) setDisabled(params []string, disabled bool) *rpcError {
	e, failed := s.find(params)
	if failed != nil {
		return failed
	}

	if err := s.Catalog.SwitchForNow(e.Trunk.Name, disabled); err != nil {
		return notFound
	}
	return nil
}

// reload reads the tables, and gives the trunks that match their rows' flags again.
func (s *Server) reload(ctx context.Context, matches func(name string) bool) *rpcError {
	if err := s.Catalog.Reload(ctx); err != nil && !errors.Is(err, catalog.ErrNoDatabase) {
		return &rpcError{http.StatusInternalServerError, "Failed to reload records - check log messages"}
	}
	s.Catalog.Unswitch(matches)
	return nil
}

func (s *Server) refresh(ctx context.Context, params []string) *rpcError {
	if len(params) < 1 {
		return badParameters
	}
	name := params[0]
	failed := s.reload(ctx, func(other string) bool { return other == name })
	if failed != nil {
		return failed
	}
	if s.Catalog.Listing().Find(name) == nil {
		return notFound
	}
	s.Registrations.Refresh(name)
	return nil
}
