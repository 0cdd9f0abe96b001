package rules

import (
	"fmt"

	"pbxmate/sipedge/rules/lookup"
)

// ruleLookup is a compiled Lookup.
type ruleLookup struct {
	*lookup.Lookup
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
	if c.table.Lookup == nil {
		return nil
	}
	at := c.at.Key("lookup")
	c.checkPlaces(at, c.table.Lookup.SQL+c.table.Lookup.URL)
	l := &ruleLookup{Lookup: c.table.Lookup.Compile(at, c.around.HasDatabase), defaults: c.attributes(at.Key("defaults"), c.table.Lookup.Defaults)}
	if text := c.table.Lookup.OnFailure; text != "" && text != "continue" {
		l.onFailure = c.refusal(at.Key("on_failure"), text)
	}
	return l
}

// lookUp sets the attributes, or returns what to wait for.
func (a *Attempt) lookUp(r *rule) (failed bool, _ Wait) {
	answer, wait := a.call.answer(r, r.lookup.Question(&a.scope))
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

func (c *Call) answer(r *rule, question lookup.Question) (lookup.Answer, Wait) {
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
	var cached bool
	if f.answer, cached = r.lookup.Cached(question); cached {
		close(f.done)
		return f.answer, nil
	}
	set, id := c.set, c.id()
	return lookup.Answer{}, func() {
		defer close(f.done)
		if f.answer = r.lookup.Fetch(set.ctx, set.services.Database, question); f.answer.Err != nil {
			set.report(r, id, fmt.Errorf("lookup: %w", f.answer.Err))
		}
	}
}
