package cli

import (
	"fmt"

	"github.com/htlc-gp/gpd/internal/amount"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var listReputation = command{
	name:  "listreputation",
	short: "List each channel's reputation, revenue and buckets",
	long: `Under the protocol reputation. A forward may use its incoming channel's protected bucket if
the outgoing channel's reputation, less its risk, reaches the incoming channel's revenue.
Amounts are in sat. A bucket shows the slots in use and in all, and the amount in use.`,
	examples: []string{"listreputation"},
	define: func(flags) action {
		return func(s *session) error {
			r, err := s.node.ListReputation(s.ctx, &pb.ListReputationRequest{})
			return s.show(r, err, func() {
				t := newTable("CHANNEL", "PEER", ">REPUTATION", ">RISK", ">REVENUE", "GENERAL", "CONGESTION", "PROTECTED")
				for _, c := range r.Channels {
					t.add(shortID(c.ChanId), nodeLabel(c.RemotePubkey, c.PeerAlias), amount.SignedSats(c.ReputationMsat),
						amount.Sats(uint64(c.InFlightRiskMsat)), amount.Sats(uint64(c.RevenueMsat)),
						bucketText(c.General), bucketText(c.Congestion), bucketText(c.Protected))
				}
				s.table(t, "No open channels.")
			})
		}
	},
}

func bucketText(b *pb.BucketUse) string {
	return fmt.Sprintf("%d/%d", b.GetSlotsUsed(), b.GetSlots()) + when(b.GetSlotsUsed() != 0, ", "+amount.Sats(b.GetLiquidityUsedMsat()))
}

var extendHistory = command{
	name:  "extendhistory",
	short: "Scale up reputation and revenue, for an experiment",
	long: `Under the protocol reputation. Treats what each channel earned in the time observed as if
it had gone on at that rate for the longer time. It cannot be undone.`,
	examples:   []string{"extendhistory 10m 168d"},
	positional: []string{"observed", "as_if"},
	required:   []string{"observed", "as_if"},
	define: func(f flags) action {
		observed := f.seconds("observed", "how long the traffic so far has lasted")
		asIf := f.seconds("as_if", "how long it is to count as")
		return func(s *session) error {
			r, err := s.node.ExtendHistory(s.ctx, &pb.ExtendHistoryRequest{ObservedSeconds: observed.value, AsIfSeconds: asIf.value})
			return s.show(r, err, func() { s.say("The history is extended: see listreputation.") })
		}
	},
}
