package topology

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/internal/spelling"
)

// ownOptions differ from one run to the next, or come from other keys of the file.
var ownOptions = []string{
	"datadir", "config", "network", "listen", "externaladdr", "rpclisten", "metricslisten", "protocol", "gamma", "rent", "rentblocks",
}

// Set adds a flag, or refuses one that a topology file could not hold. o must not be nil.
func (o Options) Set(name, value string) error {
	err := checkOption(name, value)
	if err == nil {
		o[name] = value
	}
	return err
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
		var names []string
		flags.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
		return fmt.Errorf("unknown option %q: `gpd --help` lists them%s", name, spelling.Hint(name, names))
	}
	if err := flag.Value.Set(value); err != nil {
		return fmt.Errorf("option %s: %w", name, err)
	}
	return nil
}
