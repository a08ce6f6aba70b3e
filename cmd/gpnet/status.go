package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
)

func statusCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the chain and the nodes, and how to reach them",
		Args:  arguments(0, 0),
		RunE: a.attached(func(ctx context.Context, network *devnet.Network, _ []string) error {
			return a.printStatus(ctx, network)
		}),
	}
}

func (a *app) printStatus(ctx context.Context, network *devnet.Network) error {
	s, err := network.Status(ctx)
	if err != nil {
		return err
	}
	table := report.Table{{"NAME", "STATE", "PID", "CHANNELS", "RPC", "PUBLIC KEY"}}
	for _, node := range s.Nodes {
		state, channels := state(node.Running, node.PID), ""
		if node.Running {
			channels = fmt.Sprintf("%d/%d active", node.ActiveChannels, node.Channels)
		}
		if node.PendingChannels > 0 {
			channels += fmt.Sprintf(", %d pending", node.PendingChannels)
		}
		if node.Disputes > 0 {
			channels += fmt.Sprintf(", %d in dispute", node.Disputes)
		}
		if node.Running && s.Btcd.Running && (node.Height+1 < s.Height || node.Height > s.Height+1) {
			state = fmt.Sprintf("at block %d", node.Height)
		}
		if node.Misbehave != "" && node.Misbehave != "off" {
			state += " (" + node.Misbehave + ")"
		}
		table.Add(node.Name, state, pid(node.PID), channels, node.RPC, node.PubKey)
	}
	table.Add(devnet.Btcd, state(s.Btcd.Running, s.Btcd.PID), pid(s.Btcd.PID), "", s.Btcd.RPC)
	heading := fmt.Sprintf("%s: %s, %s", s.Dir, s.Protocol, devnet.Rates(network.Topology))
	if s.Btcd.Running {
		heading += fmt.Sprintf(", height %d", s.Height)
	}
	return a.out.Result(s, withChainNote(ctx, network, heading, table)...)
}

func state(answers bool, pid int) string {
	switch {
	case answers:
		return "running"
	case pid != 0:
		return "not answering"
	}
	return "stopped"
}

func pid(pid int) string {
	if pid == 0 {
		return "-"
	}
	return fmt.Sprint(pid)
}
