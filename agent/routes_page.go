package agent

import (
	"context"
	"math"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/agent/history"
	"pbxmate/esl/features"
	"pbxmate/esl/parking"
	"pbxmate/sipedge"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk/register"
)

const pageRowCount = 25

// pageData is what the status page shows. Its form is the page's own, and no part of the API.
type pageData struct {
	Status
	pageFeatures
	Host     string                         `json:"host"`
	Now      time.Time                      `json:"now"`
	Troubled int                            `json:"troubled"` // of all trunks
	Trunks   pageRows[*sipedge.TrunkStatus] `json:"trunks"`
	Live     pageRows[proxy.Call]           `json:"live"`
	Recent   pageRows[history.Record]       `json:"recent"`
}

// pageRows is one screenful of a list.
type pageRows[T any] struct {
	Total  int `json:"total"`
	Offset int `json:"offset"`
	Rows   []T `json:"rows"`
}

// screenful cuts out the rows from an offset on, or the last ones when the list has shrunk past it.
func screenful[T any](all []T, offsetText string) pageRows[T] {
	offset, _ := strconv.Atoi(offsetText)
	offset = max(0, min(offset, (len(all)-1)/pageRowCount*pageRowCount))
	return pageRows[T]{len(all), offset, append([]T{}, all[offset:min(len(all), offset+pageRowCount)]...)}
}

func (a *Agent) pageData(r *http.Request) (pageData, error) {
	data := pageData{Status: a.statusWithoutEdge(), Now: time.Now()}
	data.Host, _ = os.Hostname() // the page does without
	query := r.URL.Query()
	search := strings.ToLower(strings.TrimSpace(query.Get("search")))
	if fs := data.FreeSWITCH; fs != nil && fs.Connected {
		data.pageFeatures = a.observability.features.get("", time.Duration(fs.Legs)*keepPerLeg, func() pageFeatures { return a.pageFeatures(fs) })
	}
	if a.edge == nil {
		return data, nil
	}
	data.Edge = a.keptStatus()

	var troubled, fine []*sipedge.TrunkStatus
	trunks := a.keptTrunks()
	for i := range trunks {
		t := &trunks[i]
		inTrouble := isTroubled(t)
		if inTrouble {
			data.Troubled++
		}
		switch {
		case !mentions(search, t.Name, t.Domain):
		case inTrouble:
			troubled = append(troubled, t)
		default:
			fine = append(fine, t)
		}
	}
	data.Trunks = screenful(slices.Concat(troubled, fine), query.Get("trunks"))

	matches := func(c *proxy.Call) bool { return mentions(search, c.From, c.To, c.FromName, c.Trunk, c.CallID) }
	keep, _ := a.keepTimes()
	data.Live = a.observability.calls.get(search, keep, func() pageRows[proxy.Call] {
		calls, total := a.edge.FindCalls(pageRowCount, matches)
		return pageRows[proxy.Call]{Total: total, Rows: calls}
	})
	onlyFailed := query.Has("failed")
	data.Recent = screenful(a.observability.history.Recent(math.MaxInt, func(c *history.Record) bool {
		return (!onlyFailed || c.Outcome == history.Failed) && matches(&c.Call)
	}), query.Get("recent"))
	return data, nil
}

// pageFeatures is the parked and the masked calls. A list is nil when FreeSWITCH did not give it.
type pageFeatures struct {
	Slots  []parking.Slot  `json:"slots"`
	Masked []features.Call `json:"masked"`
}

func (a *Agent) pageFeatures(status *features.Status) (shown pageFeatures) {
	ctx, cancel := context.WithTimeout(context.Background(), listingTimeout)
	defer cancel()
	if status.Parking != nil {
		if slots, err := a.freeswitch.Slots(ctx, ""); err == nil {
			shown.Slots = append([]parking.Slot{}, slots.Slots...)
		}
	}
	if status.Recording != nil {
		if calls, err := a.freeswitch.Calls(ctx); err == nil {
			shown.Masked = slices.DeleteFunc(calls.Calls, func(c features.Call) bool { return !c.Masked })
		}
	}
	return shown
}

func isTroubled(t *sipedge.TrunkStatus) bool {
	return !t.Disabled && (t.Registration != nil && t.Registration.State == register.Failed ||
		t.MaxCalls > 0 && t.Calls >= t.MaxCalls ||
		slices.ContainsFunc(t.Gateways, func(g routing.GatewayStatus) bool { return g.State == routing.Down || g.State == routing.Resting }))
}

// mentions reports whether any of the texts contains search, which is in lower case.
func mentions(search string, texts ...string) bool {
	return search == "" || slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), search) })
}
