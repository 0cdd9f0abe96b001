package rules

import (
	"fmt"

	"pbxmate/sipedge/rules/lookup"
)

// ruleLookup is a compiled Lookup.
type ruleLookup struct {
	source    *lookup.Lookup
	defaults  []namedTemplate
	onFailure Verdict
}

// Wait is slow work. Run it off the proxy's loop, and then ask again.
type Wait func()

// fetched is a call's own copy of an answer, so that it asks each question once.
type fetched struct {
	rule   *rule
	key    string
	done   chan struct{} // closed when answer is set
	answer lookup.Answer
}

func (c *compiler) lookup() *ruleLookup {
	settings := c.table.Lookup
	if settings == nil {
		return nil
	}

	at := c.at.Key("lookup")
	c.checkPlaces(at, settings.SQL+settings.URL)
	l := &ruleLookup{
		source:   settings.Compile(at, c.around.HasDatabase),
		defaults: c.attributes(at.Key("defaults"), settings.Defaults),
	}
	if settings.OnFailure != "" && settings.OnFailure != "continue" {
		l.onFailure = c.refusal(at.Key("on_failure"), settings.OnFailure)
	}
	return l
}

// lookUp sets the attributes that the rule's lookup finds, if it has one, or returns what to wait for.
func (a *BranchState) lookUp(r *rule) (failed bool, _ Wait) {
	if r.lookup == nil {
		return false, nil
	}

	answer, wait := a.call.answer(r, r.lookup.source.Question(&a.scope))
	if wait != nil {
		return false, wait
	}

	a.scope.Lookup = answer.Outcome()
	a.setAttributes(r.lookup.defaults)
	a.scope.Attributes = append(a.scope.Attributes, answer.Attributes...)

	if a.call.dryRun != nil {
		a.call.note(r, "lookup: %s %q", answer.Outcome(), answer.Attributes)
		if answer.Err != nil {
			a.call.note(r, "lookup: %v", answer.Err)
		}
	}
	return answer.Err != nil, nil
}

// answer returns what the call or the cache has already, or else the wait that fetches it.
func (c *CallState) answer(r *rule, question lookup.Question) (lookup.Answer, Wait) {
	for _, f := range c.fetched {
		if f.rule != r || f.key != question.Key {
			continue
		}
		select {
		case <-f.done:
			return f.answer, nil
		default: // a parallel attempt asked first
			return lookup.Answer{}, func() { <-f.done }
		}
	}

	f := &fetched{rule: r, key: question.Key, done: make(chan struct{})}
	c.fetched = append(c.fetched, f)
	if answer, cached := r.lookup.source.Cached(question); cached {
		f.answer = answer
		close(f.done)
		return answer, nil
	}

	set, callID := c.set, c.id()
	return lookup.Answer{}, func() {
		defer close(f.done)

		f.answer = r.lookup.source.Fetch(set.ctx, set.services.Log, set.services.Database, question)
		if f.answer.Err != nil {
			set.report(r, callID, fmt.Errorf("lookup: %w", f.answer.Err))
		}
	}
}
