package topology

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/daemon/config"
)

// ownOptions differ from one run to the next, or come from other keys of the file.
var ownOptions = []string{
	"datadir", "config", "network", "listen", "externaladdr", "rpclisten", "metricslisten", "protocol", "gamma", "rent", "rentblocks",
}

// checkOption tries a flag on the daemon's own parser.
func checkOption(name, value string) error {
	if slices.Contains(ownOptions, name) || strings.HasPrefix(name, "btcd.") {
		return fmt.Errorf("gpnet sets %s itself, so it cannot be an option", name)
	}
	flags := pflag.NewFlagSet("gpd", pflag.ContinueOnError)
	config.Bind(flags)
	flag := flags.Lookup(name)
	if flag == nil {
		return fmt.Errorf("unknown option %q: `gpd --help` lists them", name)
	}
	if err := flag.Value.Set(value); err != nil {
		return fmt.Errorf("option %s: %w", name, err)
	}
	return nil
}
