package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
	"github.com/htlc-gp/gpd/sim/report"
)

func (a *app) graphCommand() *cobra.Command {
	top := 10
	cmd := &cobra.Command{
		Use: "graph [FILE]", Short: "Show a graph after the paper's preprocessing, and its most central nodes",
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, files []string) error {
			study, err := a.study(files)
			if err != nil {
				return err
			}
			nodes, pairs, central := study.Graph.Nodes(), study.Graph.Pairs(), study.Central(top)
			if a.json {
				return a.printJSON(struct {
					Synthetic bool         `json:"synthetic"`
					Nodes     int          `json:"nodes"`
					Pairs     int          `json:"node_pairs"`
					Central   report.Table `json:"central"`
				}{study.Synthetic, nodes, pairs, central})
			}
			fmt.Fprintf(a.stdout, "%s nodes and %s node pairs in the largest component of enabled channels.\n\n", amount.Group(nodes), amount.Group(pairs))
			return central.Print(a.stdout)
		},
	}
	cmd.Flags().Func("top", "`number` of nodes to list (default 10)", one(&top, positive[int]))
	return cmd
}

func (a *app) routeCommand() *cobra.Command {
	payment := sim.Payment{Amount: 100_000_000, Gamma: penalty.DefaultGamma, FinalExpiry: penalty.DefaultFinalExpiry}
	var height uint32
	var griefer int
	cmd := &cobra.Command{
		Use: "route [FILE] --path NODE,NODE...", Short: "Predict the amounts, deposits and penalties of one payment",
		Example: "  gpsim route graph.json --path alice,dave,charlie,bob --amt 100k",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, files []string) error {
			study, err := a.study(files)
			if err != nil {
				return err
			}
			prediction, err := study.Predict(payment, penalty.Height(height), griefer)
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(prediction)
			}
			if err := prediction.Hops.Print(a.stdout); err != nil {
				return err
			}
			fmt.Fprintf(a.stdout, "\nFees are %s msat if it succeeds. If the node at position %d griefs:\n\n", amount.Group(prediction.FeeMSat), prediction.Griefer)
			return prediction.Outcome.Print(a.stdout)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&payment.Path, "path", nil, "`nodes` from sender to receiver, by key, start of key or alias")
	flags.Func("amt", "`amount` that the receiver gets (default 100k)", one(&payment.Amount, amount.Parse))
	flags.Func("gamma", "penalty `rate` per minute (default 0.001)", one(&payment.Gamma, penalty.ParseGamma))
	flags.Func("psi-msat", "the sender's mask, in `msat` (default 0)", one(&payment.Psi, amount.ParseMSat))
	flags.Func("finalexpiry", "`blocks` that the last hop lasts (default 40)", one(&payment.FinalExpiry, positive[penalty.Blocks]))
	flags.Func("griefer", "`position` of the node that griefs; the sender's is 0 (default: the receiver)", one(&griefer, positive[int]))
	flags.Uint32Var(&height, "height", 0, "the sender's block height, from which expiries count")
	cobra.CheckErr(cmd.MarkFlagRequired("path"))
	return cmd
}
