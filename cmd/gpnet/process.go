package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
)

func stopCommand(a *app) *cobra.Command {
	return a.processCommand("stop", "Stop nodes, or btcd, with SIGTERM", (*devnet.Network).Stop)
}

func killCommand(a *app) *cobra.Command {
	return a.processCommand("kill", "Stop nodes, or btcd, with SIGKILL", (*devnet.Network).Kill)
}

func startCommand(a *app) *cobra.Command {
	return a.processCommand("start", "Start stopped nodes, or btcd, again", (*devnet.Network).Start)
}

func (a *app) processCommand(verb, short string, act func(*devnet.Network, context.Context, ...string) error) *cobra.Command {
	type process struct {
		Name    string `json:"name"`
		PID     int    `json:"pid"`
		Running bool   `json:"running"`
	}
	return &cobra.Command{
		Use:               verb + " NODE...",
		Short:             short,
		Args:              arguments(1, -1),
		ValidArgsFunction: a.completeNodes,
		RunE: a.attached(func(ctx context.Context, network *devnet.Network, names []string) error {
			before := make([]int, len(names))
			for i, name := range names {
				names[i] = strings.ToLower(name)
				before[i] = network.PID(names[i])
			}
			if err := act(network, ctx, names...); err != nil {
				return err
			}
			var processes []process
			var lines []string
			for i, name := range names {
				pid, tense := network.PID(name), "is now"
				if pid == before[i] {
					tense = "was already"
				}
				processes = append(processes, process{name, pid, pid != 0})
				lines = append(lines, fmt.Sprintf("%s %s %s.", name, tense, state(pid != 0, pid)))
			}
			return a.out.Result(map[string]any{"processes": processes}, strings.Join(lines, "\n"))
		}),
	}
}
