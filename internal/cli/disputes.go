package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var resolveDispute = command{
	name:  "resolvedispute",
	short: "Waive or concede a dispute over rent",
	long: `A dispute is rent that a channel's payer claims beyond what it was paid. It keeps that much of the
payer's money, and twice as much of the payee's, in the burn output, and holds up a cooperative close.

  waive    drops this node's claim
  concede  pays the peer's claim

Either frees both sides' money, and cannot be undone. The word may be left out if the channel has only
one dispute, and the amount to end all of it. listchannels and pendingchannels show disputes.`,
	examples:   []string{"resolvedispute 5f1c...:0", "resolvedispute 5f1c...:0 concede 1500msat", "resolvedispute --chan_point 5f1c...:0 waive"},
	positional: []string{"funding_txid", "output_index", "resolution", "amt"},
	passOver: func(f *pflag.FlagSet, name, arg string) bool {
		switch name {
		case "funding_txid":
			return f.Changed("chan_point")
		case "output_index":
			whole := f.Changed("chan_point") || strings.Contains(f.Lookup("funding_txid").Value.String(), ":")
			return whole || strings.Trim(arg, "0123456789") != ""
		}
		return false
	},
	define: func(f flags) action {
		channelPoint := f.channelPoint()
		resolution := declare(f, "resolution", "word", "waive or concede", parseResolution)
		f.complete("resolution", cobra.FixedCompletions([]string{"waive", "concede"}, cobra.ShellCompDirectiveNoFileComp))
		part := f.amountOrMsat("amt", "how much of the claim (default: all)")
		return func(s *session) (err error) {
			request := &pb.ResolveDisputeRequest{Resolution: resolution.value}
			if request.ChannelPoint, err = channelPoint(); err != nil {
				return err
			}
			switch msat, err := part(); {
			case err != nil:
				return err
			case msat != nil && *msat == 0:
				return errors.New("the amount must be more than zero: leave it out to end the whole dispute")
			case msat != nil:
				request.AmountMsat = *msat
			}
			if !resolution.given && s.interactive() {
				if err := s.confirmResolution(request); err != nil {
					return err
				}
			}
			result, err := s.node.ResolveDispute(s.ctx, request)
			if result.GetPending() {
				s.note("the peer has not signed yet: the node has stored the decision, and signs it as soon as the peer answers")
			}
			return s.show(result, err, func() { s.printResolved(result) })
		}
	},
}

func parseResolution(text string) (pb.Resolution, error) {
	if r := pb.Resolution(pb.Resolution_value["RESOLUTION_"+strings.ToUpper(text)]); r != 0 {
		return r, nil
	}
	return 0, fmt.Errorf("%q is neither waive nor concede", text)
}

// confirmResolution asks about the dispute that the node would choose, and holds the request to the answer.
func (s *session) confirmResolution(request *pb.ResolveDisputeRequest) error {
	c, err := s.liveChannel(request.ChannelPoint)
	open := slices.DeleteFunc(c.GetDisputes(), func(d *pb.Dispute) bool { return d.OpenMsat == 0 })
	if err != nil || len(open) != 1 {
		return err // with none or two, the node refuses and says why
	}
	d := open[0]
	if request.Resolution = resolutionOf(d); request.AmountMsat == 0 {
		request.AmountMsat = d.OpenMsat
	}
	verb := "Concede and pay"
	if request.Resolution == pb.Resolution_RESOLUTION_WAIVE {
		verb = "Waive"
	}
	return s.confirm(fmt.Sprintf("%s %s, where %s?", verb, sats(request.AmountMsat), claimText(d)))
}

func (s *session) printResolved(r *pb.ResolveDisputeResponse) {
	s.fields(
		"Waived", when(r.Resolution == pb.Resolution_RESOLUTION_WAIVE, sats(r.AmountMsat)),
		"Conceded and paid", when(r.Resolution == pb.Resolution_RESOLUTION_CONCEDE, sats(r.AmountMsat)),
		"Left of that dispute", sats(r.RemainingMsat),
	)
}

// resolutionOf is the one way in which this node can end a dispute.
func resolutionOf(d *pb.Dispute) pb.Resolution {
	if d.Direction == pb.Direction_DIRECTION_OUTGOING {
		return pb.Resolution_RESOLUTION_WAIVE
	}
	return pb.Resolution_RESOLUTION_CONCEDE
}

func claimText(d *pb.Dispute) string {
	who := "the peer"
	if d.Direction == pb.Direction_DIRECTION_OUTGOING {
		who = "this node"
	}
	return fmt.Sprintf("%s claims %s more rent", who, sats(d.AmountMsat))
}

func remedy(c *pb.Channel, d *pb.Dispute) string {
	if d.OpenMsat == 0 {
		return "done, once the peer has signed"
	}
	return fmt.Sprintf("resolvedispute %s %s", c.ChannelPoint, words(resolutionOf(d)))
}

// waitFields say what holds up a cooperative close under htlc-gp-rent, and the ways out.
func waitFields(c *pb.Channel, waitingFor string) (pairs []any) {
	if c.GetMaxBurnMsat() == 0 || waitingFor == "" {
		return nil
	}
	pairs = []any{"Waiting for", waitingFor}
	for _, d := range c.Disputes {
		pairs = append(pairs, "To give up "+sats(cmp.Or(d.OpenMsat, d.AmountMsat)), remedy(c, d))
	}
	return append(pairs, "A forced close would burn", burnText(c))
}
