package sipedge

import (
	"cmp"
	"context"
	"fmt"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/routing"
)

// Explain says where a call would go, without placing it. Its error is a mistake in the question.
func (e *Edge) Explain(ctx context.Context, q routing.Question) (routing.Explanation, error) {
	return e.router.Explain(ctx, q, func(target routing.Target) string {
		if target.PBX != nil {
			return e.fullAt(ctx, limit.OfPBX(target.PBX))
		}
		return cmp.Or(e.fullAt(ctx, limit.OfTrunk(target.Trunk)), e.fullAt(ctx, limit.OfGateway(target.Trunk, target.Gateway)))
	})
}

func (e *Edge) fullAt(ctx context.Context, scope limit.Scope) string {
	calls := e.limiter.Active(scope.Kind, scope.Name)
	if shared := e.clusterCalls(ctx, scope); shared != nil {
		calls = int(shared[0])
	}
	if scope.MaxCalls == 0 || calls < scope.MaxCalls {
		return ""
	}
	return fmt.Sprintf("the %s is at max_calls (%d)", scope.Kind, scope.MaxCalls)
}
