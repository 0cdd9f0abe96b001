package main

import "github.com/spf13/cobra"

func edgeCommands(*options) []*cobra.Command { return nil }
