package sipedge

import (
	"context"
	"fmt"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk"
)

// Explain says where a call would go, without placing it. Its error is a mistake in the question.
func (e *Edge) Explain(ctx context.Context, q routing.Question) (routing.Explanation, error) {
	return e.router.Explain(ctx, q, func(target routing.Target) string {
		if target.PBX != nil {
			return e.fullAt(ctx, limit.PBX, target.PBX.Name, target.PBX.Limits)
		}
		if full := e.fullAt(ctx, limit.Trunk, target.Trunk.Name, target.Trunk.Limits); full != "" {
			return full
		}
		return e.fullAt(ctx, limit.Gateway, target.Trunk.Name+" "+target.Address.String(), target.Gateway.Limits)
	})
}

func (e *Edge) fullAt(ctx context.Context, kind limit.Kind, name string, limits trunk.Limits) string {
	calls := e.limiter.Active(kind, name)
	if shared := e.clusterCalls(ctx, limit.Scope{Kind: kind, Name: name}); shared != nil {
		calls = int(shared[0])
	}
	if limits.MaxCalls == 0 || calls < limits.MaxCalls {
		return ""
	}
	return fmt.Sprintf("the %s is at max_calls (%d)", kind, limits.MaxCalls)
}
