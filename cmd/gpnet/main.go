// Command gpnet runs test networks of gpd nodes on a btcd regtest chain.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/safetext"
)

var commands = []func(*app) *cobra.Command{
	upCommand,
	downCommand,
	statusCommand,
	mineCommand,
	fundCommand,
	stopCommand,
	killCommand,
	startCommand,
	logsCommand,
	trafficCommand,
	uiCommand,
	demoCommand,
	scenarioCommand,
	compareCommand,
	experimentCommand,
	composeCommand,
	containerCommand,
	benchCommand,
}

// app holds what all commands share.
type app struct {
	dir  string
	json bool
	// out prints steps and the result, in the form that --json chose.
	out *report.Narrator
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	// A closed pipe must not end the program before it has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	err := rootCommand().ExecuteContext(ctx)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	stop()
	if err != nil {
		lines := strings.Split(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\t", "    "), "\n")
		for i, line := range lines {
			lines[i] = safetext.Line(line)
		}
		fmt.Fprintln(os.Stderr, "gpnet:", strings.Join(lines, "\n"))
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	a := &app{}
	root := &cobra.Command{
		Use:   "gpnet",
		Short: "Run test networks of gpd nodes on a btcd regtest chain",
		Example: `  gpnet demo                   # the whole story, on a network of its own
  gpnet up                     # alice - dave - charlie - bob
  gpcli --node bob addinvoice --amt 100k
  gpnet mine 10
  gpnet down --wipe`,
		SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			a.out = report.New(cmd.OutOrStdout(), a.json)
			a.out.ShowProgress(cmd.ErrOrStderr())
			if a.dir == "" && cmd.Flags().Changed("dir") {
				return netdir.ErrEmptyDir
			}
			return nil
		},
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.dir, "dir", "", "the network's `directory` (default: $GPNET_DIR, else ./.gpnet if it exists, else ~/.gpnet)")
	flags.BoolVar(&a.json, "json", false, "print JSON")
	root.SetFlagErrorFunc(explainFlag)
	cobra.EnableCommandSorting = false
	for _, command := range commands {
		root.AddCommand(command(a))
	}
	return root
}

var negative = regexp.MustCompile(`^unknown shorthand flag: '\d' in (\S+)`)

// explainFlag knows that an unknown flag such as -3 is a number.
func explainFlag(cmd *cobra.Command, err error) error {
	if number := negative.FindStringSubmatch(err.Error()); number != nil {
		return fmt.Errorf("%s is below zero: use `%s`", number[1], cmd.UseLine())
	}
	return err
}

// attached makes a command's RunE from a function of the selected network.
func (a *app) attached(run func(ctx context.Context, network *devnet.Network, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		network, err := devnet.Open(a.dir)
		if err != nil {
			return err
		}
		defer network.Close()
		network.Narrate(a.out)
		return explainChain(network, run(cmd.Context(), network, args))
	}
}

// arguments accepts from least to most of them, or any more if most is negative.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || (most >= 0 && len(args) > most) {
			return fmt.Errorf("wrong number of arguments: use `%s`", cmd.UseLine())
		}
		return nil
	}
}

// completeNodes offers the names of the selected network's nodes.
func (a *app) completeNodes(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
	if network, err := devnet.Open(a.dir); err == nil {
		defer network.Close()
		for _, node := range network.Nodes() {
			names = append(names, node.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
