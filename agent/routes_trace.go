package agent

import (
	"encoding/json"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/internal/phonenumber"
	"pbxmate/internal/tenant"
	"pbxmate/sipedge/trace"
)

const maxTraces = 8

func (a *Daemon) addTraceRoutes() {
	a.api.Handle("GET /v1/trace", api.PerTenant(api.Trace), http.HandlerFunc(a.streamTrace))
	a.api.Handle("GET /v1/ladder", api.PerTenant(api.Trace), api.Query(a.showLadder))
	a.api.Handle("GET /v1/ladder.pcap", api.PerTenant(api.Trace), http.HandlerFunc(a.exportLadder))
}

func (a *Daemon) showLadder(r *http.Request) (trace.Ladder, error) {
	callID := r.URL.Query().Get("call_id")
	if callID == "" {
		return nil, api.Errorf(http.StatusBadRequest, "give the call_id")
	}

	ladder := a.edge.Recorder().Call(callID)
	if len(ladder) == 0 || !a.ownsCallID(api.GrantOf(r).Domains, callID) {
		return nil, api.Errorf(http.StatusNotFound,
			"no message with this Call-ID is in memory; trace.memory_mb sets how many are kept")
	}
	return ladder, nil
}

func (a *Daemon) exportLadder(w http.ResponseWriter, r *http.Request) {
	ladder, err := a.showLadder(r)
	if err != nil {
		api.WriteError(w, err)
		return
	}

	w.Header().Set("Content-Type", "application/vnd.tcpdump.pcap")
	w.Header().Set("Content-Disposition", `attachment; filename="call.pcap"`)
	_ = ladder.WritePcap(w) // the client has gone
}

// streamTrace writes one JSON event a line until the client leaves.
func (a *Daemon) streamTrace(w http.ResponseWriter, r *http.Request) {
	select {
	case a.observability.traces <- struct{}{}:
		defer func() { <-a.observability.traces }()
	default:
		api.WriteError(w, api.Errorf(http.StatusTooManyRequests, "%d traces are running already; stop one", maxTraces))
		return
	}

	query := r.URL.Query()
	if name := query.Get("trunk"); name != "" && a.hidesTrunk(r, name) {
		api.WriteError(w, noSuchTrunk(name))
		return
	}
	follower, err := a.edge.Follow(query.Get("trunk"), phonenumber.Dialled(query.Get("number")))
	if err != nil {
		api.WriteError(w, withStatus(http.StatusNotFound, err))
		return
	}

	w.Header().Set("Content-Type", "application/x-ndjson")
	encoder := json.NewEncoder(w)
	for {
		// A write that failed below shows here.
		if err := http.NewResponseController(w).Flush(); err != nil {
			return
		}

		packets, lost, err := follower.Next(r.Context())
		if err != nil {
			return
		}

		if lost > 0 {
			_ = encoder.Encode(trace.Event{Lost: lost})
		}
		for _, message := range a.messagesOf(api.GrantOf(r).Domains, packets) {
			_ = encoder.Encode(trace.Event{Message: &message})
		}
	}
}

// messagesOf parses the packets, and keeps those of some tenants.
func (a *Daemon) messagesOf(domains tenant.Domains, packets []trace.Packet) (messages []trace.Message) {
	owned := map[string]bool{}
	for _, packet := range packets {
		message := packet.Message()
		if _, known := owned[message.CallID]; !known {
			owned[message.CallID] = a.ownsCallID(domains, message.CallID)
		}
		if owned[message.CallID] {
			messages = append(messages, message)
		}
	}
	return messages
}
