package agent

import (
	"cmp"
	"context"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/esl/features"
	"pbxmate/esl/parking"
	"pbxmate/internal/tenant"
	"pbxmate/sipedge"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/proxy"
)

const pageRowCount = 25

// pageData is what the status page shows. Its form is the page's own, and no part of the API.
type pageData struct {
	Status
	pageFeatures
	Client   api.Grant                      `json:"client"`
	Host     string                         `json:"host"`
	Now      time.Time                      `json:"now"`
	Troubled int                            `json:"troubled"` // of all trunks
	Trunks   pageRows[*sipedge.TrunkStatus] `json:"trunks"`
	Live     pageRows[proxy.CallRecord]     `json:"live"`
	Budgets  pageRows[budget.Status]        `json:"budgets"`
	Recent   pageRows[history.Record]       `json:"recent"`
	Trend    []history.Period               `json:"trend"`
}

// pageFeatures is the parked and the masked calls. A list is nil when FreeSWITCH did not give it.
type pageFeatures struct {
	Slots  []parking.Slot        `json:"slots"`
	Masked []features.CallStatus `json:"masked"`
}

// pageRows is one screenful of a list.
type pageRows[T any] struct {
	Total  int `json:"total"`
	Offset int `json:"offset"`
	Rows   []T `json:"rows"`
}

func (a *Daemon) addPageRoutes() {
	a.api.Handle("GET /page/data", api.PerTenant(api.Read), api.Query(a.pageData))
}

func (a *Daemon) pageData(r *http.Request) (pageData, error) {
	domains := api.GrantOf(r).Domains
	data := pageData{Status: a.statusWithoutEdge(domains), Client: api.GrantOf(r), Now: time.Now()}
	if !domains.Limited() {
		data.Host, _ = os.Hostname() // the page does without
	}

	if status := data.FreeSWITCH; status != nil && status.Connected {
		shown, err := a.cachedFeatures(domains)
		if err != nil {
			return pageData{}, err
		}
		data.pageFeatures = shown
	}
	if a.edge == nil {
		return data, nil
	}

	query := r.URL.Query()
	search := searchText(strings.ToLower(strings.TrimSpace(query.Get("search"))))
	edgeStatus, statusErr := a.cachedEdgeStatus(domains)
	allTrunks, trunksErr := a.cachedTrunks()
	live, callsErr := a.cachedCalls(domains, search)
	budgets, budgetsErr := a.cachedBudgets(domains, search)
	if err := cmp.Or(statusErr, trunksErr, callsErr, budgetsErr); err != nil {
		return pageData{}, err
	}
	data.Edge = edgeStatus
	data.Live = live
	data.Budgets = budgets

	trunks, troubled := troubledFirst(allTrunks.Of(domains), search)
	data.Trunks = screenful(trunks, query.Get("trunks"))
	data.Troubled = troubled

	onlyFailed := query.Has("failed")
	recent, trend := a.observability.history.Overview(domains, func(record *history.Record) bool {
		if onlyFailed && record.Outcome != history.Failed {
			return false
		}
		return search.matchesCall(&record.CallRecord)
	})
	data.Recent = screenful(recent, query.Get("recent"))
	data.Trend = trend
	return data, nil
}

func (a *Daemon) pageFeatures(domains tenant.Domains, status features.Status) pageFeatures {
	ctx, cancel := context.WithTimeout(context.Background(), listingTimeout)
	defer cancel()

	var shown pageFeatures
	if status.Parking != nil {
		slots, err := a.slotsOf(ctx, domains, "")
		if err == nil {
			shown.Slots = append([]parking.Slot{}, slots.Slots...)
		}
	}
	if status.Recording != nil {
		calls, err := a.freeswitch.Calls(ctx, domains)
		if err == nil {
			shown.Masked = slices.DeleteFunc(calls.Calls, func(call features.CallStatus) bool { return !call.Masked })
		}
	}
	return shown
}

// screenful cuts out the rows from an offset on, or the last ones when the list has shrunk past it.
func screenful[T any](all []T, offsetText string) pageRows[T] {
	lastScreen := (len(all) - 1) / pageRowCount * pageRowCount
	offset, _ := strconv.Atoi(offsetText)
	offset = max(0, min(offset, lastScreen))
	end := min(len(all), offset+pageRowCount)

	return pageRows[T]{Total: len(all), Offset: offset, Rows: append([]T{}, all[offset:end]...)}
}

// troubledFirst lists the trunks that match the search. It counts all that are in trouble, matching or not.
func troubledFirst(trunks sipedge.Trunks, search searchText) (listed []*sipedge.TrunkStatus, troubledCount int) {
	var troubled, fine []*sipedge.TrunkStatus
	for i := range trunks {
		trunk := &trunks[i]
		inTrouble := trunk.InTrouble()
		if inTrouble {
			troubledCount++
		}

		if !search.matches(trunk.Name, trunk.Domain) {
			continue
		}
		if inTrouble {
			troubled = append(troubled, trunk)
		} else {
			fine = append(fine, trunk)
		}
	}
	return slices.Concat(troubled, fine), troubledCount
}

// searchText is what was typed into the page's search box, in lower case. An empty one matches everything.
type searchText string

func (s searchText) matches(texts ...string) bool {
	if s == "" {
		return true
	}
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), string(s)) })
}

func (s searchText) matchesCall(call *proxy.CallRecord) bool {
	return s.matches(call.From, call.To, call.FromName, call.User, call.Trunk, call.CallID)
}
