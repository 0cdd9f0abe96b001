package main

import (
	"github.com/spf13/cobra"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/esl/fusionpbx"
	"pbxmate/internal/conf"
)

func doctorCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the installation, and print each fault with its fix",
		Args:  cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	peerPath := cmd.Flags().String("peer", "",
		"compare with the other node's --json output in `FILE`, or with - on standard input")
	fusionPBX := cmd.Flags().String("fusionpbx-config", fusionpbx.DefaultConfigPath,
		"the `FILE` that names FusionPBX's database")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		peer, err := readPeer(cmd, *peerPath)
		if err != nil {
			return err
		}

		checks := doctor.Options{ConfigPath: o.configPath, FusionPBXConfig: *fusionPBX, Peer: peer}
		report := doctor.Run(cmd.Context(), checks)
		if err := cmd.Context().Err(); err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), report, *asJSON)
	}
	return cmd
}

func readPeer(cmd *cobra.Command, path string) (*doctor.Node, error) {
	if path == "" {
		return nil, nil
	}
	report, err := readInput(cmd, path, conf.MaxFileSize)
	if err != nil {
		return nil, err
	}
	return doctor.ReadPeer(report)
}
