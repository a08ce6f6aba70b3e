package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// networkFlags choose a network, for any command that builds one.
type networkFlags struct {
	line, nodes                 int
	file, protocol, gamma, rent string
	rentBlocks                  bool
}

func (f *networkFlags) bind(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&f.line, "line", 0, "a line of `N` nodes, from alice to bob")
	flags.StringVar(&f.file, "topology", "", "a topology or graph `file`, or an example: "+strings.Join(topology.Examples(), ", "))
	flags.IntVar(&f.nodes, "nodes", 0, "cut `N` connected nodes out of the graph file")
	flags.StringVar(&f.protocol, "protocol", "", "the `protocol`: "+channel.ProtocolChoices()+" (default htlc-gp)")
	flags.StringVar(&f.gamma, "gamma", "", "the penalty `rate` per minute (default 0.001, or "+penalty.DefaultRentGamma.String()+" under htlc-gp-rent; htlc-gp-zeta works out its own)")
	flags.StringVar(&f.rent, "rent", "", "htlc-gp-rent: the `rate` of rent per minute (default "+penalty.DefaultRho.String()+")")
	flags.BoolVar(&f.rentBlocks, "rentblocks", true, "htlc-gp-rent: mining counts as time, unless --rentblocks=false")
}

// config leaves nil whatever no flag has set.
func (f *networkFlags) config(cmd *cobra.Command) (config devnet.Config, notes []string, err error) {
	set := cmd.Flags().Changed
	switch {
	case set("line") && set("topology"):
		err = errors.New("give --line or --topology, not both")
	case set("nodes") && !set("topology"):
		err = errors.New("--nodes cuts a graph file: give one with --topology, or use --line")
	case set("nodes") && f.nodes < 2:
		err = errors.New("--nodes must be 2 or more")
	case set("line"):
		config.Topology, err = topology.Line(f.line)
	case set("topology"):
		config.Topology, notes, err = topology.Load(f.file, f.nodes)
	}
	if err == nil && set("protocol") {
		config.Protocol = new(channel.Protocol)
		*config.Protocol, err = channel.ParseProtocol(f.protocol)
	}
	if err == nil && set("gamma") {
		config.Gamma = new(penalty.Gamma)
		*config.Gamma, err = penalty.ParseGamma(f.gamma)
	}
	if err == nil && set("rent") {
		config.Rent = new(penalty.Rho)
		*config.Rent, err = penalty.ParseRho(f.rent)
	}
	if set("rentblocks") {
		config.RentBlocks = &f.rentBlocks
	}
	return config, notes, err
}

func upCommand(a *app) *cobra.Command {
	var flags networkFlags
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Start a network, or resume a stopped one",
		Long: `Start btcd and the nodes, fund them and open their channels. Returns once every
channel can be routed over, and leaves the network running.

The default is alice - dave - charlie - bob, with 10,000,000 sat on each side of
each channel. If the directory holds a network already, that one is resumed.`,
		Example: `  gpnet up --line 3 --protocol htlc
  gpnet up --protocol htlc-gp-rent --rent 0.000001
  gpnet up --topology diamond
  gpnet up --topology describegraph.json.gz --nodes 20`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, notes, err := flags.config(cmd)
			if err != nil {
				return err
			}
			for _, note := range notes {
				cmd.PrintErrln("Note:", note)
			}
			if dryRun {
				return a.printPlan(config)
			}
			config.Dir, config.Detach, config.Narrator = a.dir, true, a.out
			network, err := devnet.Up(cmd.Context(), config)
			if err != nil {
				return err
			}
			defer network.Close()
			return a.printStatus(cmd.Context(), network)
		},
	}
	flags.bind(cmd)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "start nothing, and print the network as a topology file")
	return cmd
}

func (a *app) printPlan(config devnet.Config) error {
	plan, err := config.Plan()
	if err != nil {
		return err
	}
	text, err := plan.YAML()
	if err != nil {
		return err
	}
	return a.out.Result(map[string]string{"topology": string(text)}, strings.TrimSpace(string(text)))
}
