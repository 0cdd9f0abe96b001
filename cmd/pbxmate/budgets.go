package main

import (
	"context"
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func budgetCommand(o *options) *cobra.Command {
	return group("budget", "List and clear what the budgets have counted", budgetListCommand(o), budgetClearCommand(o))
}

func budgetListCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "list [BUDGET]", Short: "List the counts, locked ones first", Args: cobra.MaximumNArgs(1)}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (sipedge.Budgets, error) {
		query := url.Values{"limit": {"1000000"}, "budget": args}
		return api.Get[sipedge.Budgets](ctx, client, "/v1/budgets?"+query.Encode())
	})
}

func budgetClearCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "clear [BUDGET [KEY]]",
		Short: "Lift the locks and forget the counts of one key, one budget or all, and list what was cleared",
		Args:  cobra.MaximumNArgs(2),
	}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (sipedge.Budgets, error) {
		var request agent.ClearBudgetsRequest
		if len(args) > 0 {
			request.Budget = args[0]
		}
		if len(args) > 0 && request.Budget == "" {
			return nil, errors.New("the budget's name is empty; give one, or no argument to clear them all")
		}
		if len(args) > 1 {
			request.Key = &args[1]
		}
		return api.Post[sipedge.Budgets](ctx, client, "/v1/budgets/clear", request)
	})
}
