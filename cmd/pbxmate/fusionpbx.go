package main

import (
	"errors"

	"github.com/spf13/cobra"

	"pbxmate/esl/dialplan"
	"pbxmate/esl/fusionpbx"
)

func fusionpbxCommand(o *options) *cobra.Command {
	noExtensions := func() ([]dialplan.Extension, error) { return nil, nil }
	return group("fusionpbx", "Put the call features into FusionPBX, or take them out",
		storeCommand("install", "Store the call features' dialplan in FusionPBX", o.dialplan),
		storeCommand("uninstall", "Remove the call features' dialplan from FusionPBX", noExtensions),
	)
}

func storeCommand(use, short string, wanted func() ([]dialplan.Extension, error)) *cobra.Command {
	var change fusionpbx.Change
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	path := cmd.Flags().String("fusionpbx-config", fusionpbx.DefaultConfigPath,
		"the `FILE` that names FusionPBX's database and cache")
	all := cmd.Flags().Bool("all", false, "for all domains, those added later too")
	cmd.Flags().StringVar(&change.Domain, "domain", "", "for this `DOMAIN` only")
	cmd.Flags().BoolVar(&change.DryRun, "dry-run", false, "print the changes without making them")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		oneDomain := change.Domain != ""
		if *all == oneDomain {
			return errors.New("give either --domain DOMAIN or --all")
		}

		extensions, err := wanted()
		if err != nil {
			return err
		}
		site, err := fusionpbx.ReadSite(*path)
		if err != nil {
			return err
		}
		return site.Store(cmd.Context(), extensions, change, cmd.OutOrStdout())
	}
	return cmd
}
