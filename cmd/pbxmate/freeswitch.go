package main

import "github.com/spf13/cobra"

func freeswitchCommands(*options) []*cobra.Command { return nil }
