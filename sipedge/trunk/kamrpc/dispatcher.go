package kamrpc

import (
	"net/http"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk/catalog/schema"
)

type setList struct {
	Count   int         `json:"NRSETS"`
	Records []setRecord `json:"RECORDS"`
}

type setRecord struct {
	Set struct {
		ID      int      `json:"ID"`
		Targets []target `json:"TARGETS"`
	} `json:"SET"`
}

type target struct {
	Destination destination `json:"DEST"`
}

type destination struct {
	URI      string      `json:"URI"`
	Flags    string      `json:"FLAGS"`
	Priority int         `json:"PRIORITY"`
	Attrs    *attributes `json:"ATTRS,omitempty"`
}

type attributes struct {
	Body     string   `json:"BODY"`
	DUID     nullable `json:"DUID"`
	MaxLoad  int      `json:"MAXLOAD"`
	Weight   int      `json:"WEIGHT"`
	RWeight  int      `json:"RWEIGHT"`
	Socket   nullable `json:"SOCKET"`
	SockName nullable `json:"SOCKNAME"`
	OBProxy  nullable `json:"OBPROXY"`
}

func (s *Server) listSets() (setList, *rpcError) {
	listing := s.Catalog.Listing()
	if len(listing.Sets) == 0 {
		return setList{}, &rpcError{http.StatusInternalServerError, "No Destination Sets"}
	}

	// A set's health is as its first enabled trunk sees it.
	health := map[int][]routing.GatewayStatus{}
	for _, t := range listing.Trunks() {
		if t.DispatcherSet != nil && !t.Disabled && health[*t.DispatcherSet] == nil {
			health[*t.DispatcherSet] = s.Router.Gateways(t)
		}
	}

	list := setList{Count: len(listing.Sets), Records: make([]setRecord, len(listing.Sets))}
	for i, set := range listing.Sets {
		record := &list.Records[i].Set
		record.ID = set.ID
		for j, d := range set.Destinations {
			flags := d.Flags
			if seen := health[set.ID]; len(seen) == len(set.Destinations) {
				flags = liveFlags(flags, seen[j])
			}
			record.Targets = append(record.Targets, target{destination{d.URI, letters(flags), d.Priority, attributesOf(d)}})
		}
	}
	return list, nil
}

func liveFlags(stored int, gateway routing.GatewayStatus) (flags int) {
	switch gateway.State {
	case routing.Disabled:
		return stored
	case routing.Down, routing.BackingOff:
		flags = schema.Inactive
	}
	if gateway.Probed {
		flags |= schema.Probing
	}
	return flags
}

func letters(flags int) string {
	state, probing := "A", "X"
	switch {
	case flags&schema.Inactive != 0:
		state = "I"
	case flags&schema.Disabled != 0:
		state = "D"
	case flags&schema.Trying != 0:
		state = "T"
	}
	if flags&schema.Probing != 0 {
		probing = "P"
	}
	return state + probing
}

func attributesOf(d schema.Destination) *attributes {
	if d.Attrs == "" {
		return nil
	}
	text := func(name string) nullable { return nullable(d.Attr(name)) }
	return &attributes{
		Body:     d.Attrs,
		DUID:     text("duid"),
		MaxLoad:  d.IntAttr("maxload"),
		Weight:   d.Weight("weight"),
		RWeight:  d.Weight("rweight"),
		Socket:   text("socket"),
		SockName: text("sockname"),
		OBProxy:  text("obproxy"),
	}
}
