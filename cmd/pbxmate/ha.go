package main

import "github.com/spf13/cobra"

func haCommands(*options) []*cobra.Command { return nil }
