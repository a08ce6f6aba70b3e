package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/buildinfo"
	"github.com/htlc-gp/gpd/internal/duration"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var getInfo = command{
	name:     "getinfo",
	short:    "Describe the node",
	examples: []string{"--node alice getinfo"},
	define: func(f flags) action {
		stored := f.Bool("stored_bytes", false, "also measure the size of the node's records")
		return func(s *session) error {
			info, err := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{WithStoredBytes: *stored})
			return s.show(info, err, func() {
				s.fields(
					"Alias", info.Alias,
					"Public key", info.IdentityPubkey,
					"URI", strings.Join(info.Uris, " "),
					"Version", info.Version,
					"Curve library", info.CurveLibrary,
					"Protocol", fmt.Sprintf("%s on %s, γ = %s per minute", info.Protocol, info.Network, info.Gamma),
					"Rent", when(info.Rent != "", "ρ = "+info.Rent+" per minute"+when(info.RentBlocks, ", and mining counts as time")),
					"Upfront fee", when(info.UpfrontFee != "", info.UpfrontFee+" of the routing fee"),
					"Compensation", when(info.Zeta != "", fmt.Sprintf("ζ = %s, k = %s, on routes of up to %d hops", info.Zeta, info.ZetaCap, info.MaxHops)),
					"Height", fmt.Sprint(info.BlockHeight, when(!info.SyncedToChain, " (not synced"+when(info.StaleReason != "", ": "+info.StaleReason)+")")),
					"Fee rate", fmt.Sprintf("%d sat/vB", info.SatPerVbyte),
					"Peers", info.NumPeers,
					"Channels", fmt.Sprintf("%d active, %d inactive, %d pending", info.NumActiveChannels, info.NumInactiveChannels, info.NumPendingChannels),
					"Graph", fmt.Sprintf("%d nodes, %d channels", info.NumGraphNodes, info.NumGraphChannels),
					"Misbehaviour", info.Misbehave,
					"Stored", when(*stored, fmt.Sprintf("%d bytes", info.StoredBytes)),
				)
			})
		}
	},
}

var state = command{
	name:     "state",
	short:    "Say whether the node answers",
	long:     "A node that answers is in lnd's state SERVER_ACTIVE, since it has no wallet to unlock.",
	examples: []string{"state"},
	define: func(flags) action {
		return func(s *session) error {
			info, err := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{})
			if err != nil {
				return err
			}
			s.noteStale(info.StaleReason)
			const active = "SERVER_ACTIVE"
			return s.showObject(object{"state": active}, func() { s.say(active) })
		}
	},
}

var version = command{
	name:     "version",
	short:    "Show the versions of gpcli and of the node",
	examples: []string{"version"},
	define: func(flags) action {
		return func(s *session) error {
			info, err := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{})
			if err != nil {
				return err
			}
			return s.showObject(object{"gpcli": object{"version": buildinfo.Version()}, "gpd": object{"version": info.Version}}, func() {
				s.fields("gpcli", buildinfo.Version(), "gpd", info.Version)
			})
		}
	},
}

var stop = command{
	name:     "stop",
	short:    "Shut the daemon down",
	long:     "A node that stays offline past a contract's expiry loses the deposit that it placed.\nUnder htlc-gp-rent it also owes rent for the time that it is down.",
	examples: []string{"--node alice stop"},
	define: func(flags) action {
		return func(s *session) error {
			locked, _ := s.node.ChannelBalance(s.ctx, &pb.ChannelBalanceRequest{}) // Stop reports a node that is away
			if sum := locked.GetDepositsPlacedMsat() + locked.GetOutgoingPaymentsMsat(); sum != 0 {
				s.note(fmt.Sprintf("%s of this node's are locked in contracts: start it again before they expire, or it may lose them", sats(sum)))
			}
			s.noteLeasesHeld()
			result, err := s.node.Stop(s.ctx, &pb.StopRequest{})
			return s.show(result, err, func() { s.say("The node is shutting down.") })
		}
	},
}

var modes = []string{
	"off\tfollow the protocol, and release what was withheld",
	"withhold\tnever release a payment, off chain or on",
	"hold\tas forwarder or payee, keep what is locked for as long as that is safe",
	"forfeit\tas payee, give up the deposit instead of settling",
	"no-pay\thold a deposit, but never offer the payment",
	"no-sign\ttake the peer's signatures for a round, but send none",
	"swallow\ttake a payment to forward, then answer nothing",
	"refuse-cancel\tnever answer a cancel, and collect at expiry",
	"late-release\tas payee, hold, and cancel one block before expiry",
	"settle-on-chain\tas payee, show the preimage only on chain, just before expiry",
	"cancel-on-chain\tas payee, hold, and cancel only on chain, just before expiry",
	"collude\tsettle-on-chain as payee; as sender, try to take the payment back on chain",
	"no-answer\tunder rent: sign for a lease, then neither deposit nor reject",
	"no-rent\tunder rent: bill nothing however long it held, and never give way",
	"overcharge\tunder rent: as payer, claim the whole stake as rent, and never give way",
}

func modeHelp() string {
	help := "The daemon must run with --allowmisbehave. The mode survives a restart.\n"
	for _, mode := range modes {
		name, effect, _ := strings.Cut(mode, "\t")
		help += fmt.Sprintf("\n  %-17s%s", name, effect)
	}
	return help
}

var misbehave = command{
	name:       "misbehave",
	short:      "Make the node break the protocol, for tests and demos",
	long:       modeHelp(),
	examples:   []string{"--node bob misbehave withhold", "--node dave misbehave hold --over 5000 --for 90s", "--node bob misbehave off"},
	positional: []string{"mode"},
	required:   []string{"mode"},
	define: func(f flags) action {
		mode := f.String("mode", "", "one of the modes above")
		f.complete("mode", cobra.FixedCompletions(modes, cobra.ShellCompDirectiveNoFileComp))
		over := f.amount("over", "treat only payments of more than this so")
		lasts := declare(f, "for", "duration", "treat each attempt so only for this long after it came", func(text string) (string, error) {
			if d, err := duration.Parse(text); err != nil || d <= 0 {
				return "", fmt.Errorf("%q is not a duration above zero, such as 90s, 10m or 2d", text)
			}
			return text, nil
		})
		accountable := f.Bool("accountable", false, "have hold take only HTLCs with the reputation protocol's accountable signal")
		return func(s *session) error {
			text := *mode
			if *accountable {
				text += " accountable"
			}
			if over.given {
				text += " over=" + strings.ReplaceAll(amount.Sats(over.value), ",", "")
			}
			if lasts.given {
				text += " for=" + lasts.value
			}
			result, err := s.node.Misbehave(s.ctx, &pb.MisbehaveRequest{Mode: text})
			return s.show(result, err, func() { s.say("Misbehaviour: %s", result.Mode) })
		}
	},
}
