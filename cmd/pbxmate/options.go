package main

import (
	"context"
	"encoding/json"
	"io"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/internal/conf"
)

// options are the flags that every command has.
type options struct {
	configPath string
}

func (o *options) config() (*agent.Config, error) { return agent.LoadConfig(o.configPath) }

func (o *options) client() (*api.Client, error) { return agent.LoadClient(o.configPath) }

// printable is an API answer that can print itself for a person.
type printable interface {
	WriteText(io.Writer)
}

// askFunc is one command's request to the daemon.
type askFunc[T printable] func(ctx context.Context, client *api.Client, args []string) (T, error)

// remote makes cmd ask the running daemon and print the answer, as text or with --json.
// An answer that has a method Err() error also sets the exit status.
func remote[T printable](o *options, cmd *cobra.Command, ask askFunc[T]) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client, err := o.client()
		if err != nil {
			return err
		}
		answer, err := ask(cmd.Context(), client, args)
		if err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), answer, *asJSON)
	}
	return cmd
}

// listing is remote for a plain GET.
func listing[T printable](o *options, use, short, path string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, _ []string) (T, error) {
		return api.Get[T](ctx, client, path)
	})
}

func show(out io.Writer, answer printable, asJSON bool) error {
	if asJSON {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		if err := encoder.Encode(answer); err != nil {
			return err
		}
	} else {
		answer.WriteText(out)
	}

	if outcome, ok := answer.(interface{ Err() error }); ok {
		return outcome.Err()
	}
	return nil
}

// group fails on a mistyped command, which a script would otherwise take for done.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	parent.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	parent.AddCommand(commands...)
	return parent
}

// readInput reads a file, or standard input for "-".
func readInput(cmd *cobra.Command, path string, limit conf.Size) ([]byte, error) {
	if path == "-" {
		return conf.ReadAll(cmd.InOrStdin(), "standard input", limit)
	}
	return conf.ReadFile(path, limit)
}
