// Package cli is gpcli: its commands, and how their results are shown.
package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// command is one subcommand.
type command struct {
	name  string
	short string
	long  string
	// aliases are lncli's other names for it.
	aliases []string
	// examples are command lines, without the leading "gpcli".
	examples []string
	// positional names the flags that bare arguments fill, in order.
	positional []string
	// passOver says that a bare argument is not for that flag, but for a later one.
	passOver func(f *pflag.FlagSet, name, arg string) bool
	// required names the flags that must be given, either way.
	required []string
	// define declares the flags and returns what runs once they are parsed.
	define func(f flags) action
}

type action func(s *session) error

var groups = []struct {
	title    string
	commands []command
}{
	{"Node", []command{getInfo, state, version, stop, misbehave}},
	{"Wallet", []command{newAddress, walletBalance, sendCoins, setFeeRate}},
	{"Peers", []command{connect, disconnect, listPeers, describeGraph, getNodeInfo, getChanInfo, getNetworkInfo}},
	{"Channels", []command{openChannel, closeChannel, closeAllChannels, resolveDispute, listChannels, pendingChannels, closedChannels, channelBalance, updateChanPolicy, feeReport, listReputation, extendHistory}},
	{"Invoices", []command{addInvoice, addHoldInvoice, settleInvoice, cancelInvoice, lookupInvoice, listInvoices, decodePayReq}},
	{"Payments", []command{payInvoice, queryRoutes, sendToRoute, trackPayment, listPayments, queryMC, resetMC}},
	{"Accounts", []command{ledger, fwdingHistory, events}},
}

// Run runs one command line and returns the exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	s := &session{ctx: ctx, stdin: stdin, stdout: stdout, stderr: stderr, out: bufio.NewWriter(stdout)}
	root := newRoot(s)
	root.SetArgs(doubleDashes(root, args))
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.Execute()
	if flushErr := s.out.Flush(); err == nil {
		err = flushErr
	}
	if err != nil {
		s.warn(s.explain(err))
		return 1
	}
	for _, note := range s.notes {
		s.warn("note: " + note)
	}
	return 0
}

func newRoot(s *session) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "gpcli",
		Short: "Drive a gpd node",
		Long: `Drive a gpd node.

Amounts are in satoshis unless they carry a unit: 100000, 100k, 100_000, 0.001btc, 1500msat.
On a gpnet network a node's name can stand for its public key.`,
		Example: `  gpcli --node bob addinvoice --amt 100k
  gpcli --node alice payinvoice lnbcrt1m1...
  gpcli --datadir ~/.gpd --json listchannels`,
		Args:                       cobra.ArbitraryArgs,
		RunE:                       unknownCommand,
		SuggestionsMinimumDistance: 2,
		SilenceUsage:               true,
		SilenceErrors:              true,
	}
	root.SetGlobalNormalizationFunc(normalize)
	root.SetFlagErrorFunc(flagError)
	root.PersistentFlags().BoolVar(&s.json, "json", false, "print JSON")
	s.target.define(root)
	for _, group := range groups {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, c := range group.commands {
			cmd := c.build(s)
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	meetHabits(root)
	return root
}

func unknownCommand(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return root.Help()
	}
	if near := root.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("unknown command %q; see gpcli --help", args[0])
}

func (c command) build(s *session) *cobra.Command {
	cmd := &cobra.Command{
		Use:               c.usage(),
		Aliases:           c.aliases,
		Short:             c.short,
		Long:              strings.TrimSpace(c.short + ".\n\n" + c.long),
		Example:           "  gpcli " + strings.Join(c.examples, "\n  gpcli "),
		ValidArgsFunction: c.completeArgument,
	}
	cmd.Flags().SortFlags = false
	run := c.define(flags{cmd.Flags(), cmd, s})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := c.fill(cmd.Flags(), args); err != nil {
			return err
		}
		if err := s.dial(); err != nil {
			return err
		}
		defer s.node.Close()
		return run(s)
	}
	return cmd
}
