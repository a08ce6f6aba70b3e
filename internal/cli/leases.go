package cli

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/internal/amount"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// fewLeases is how many of a channel's leases and bills a table lists, unless all are asked for.
const fewLeases = 8

// underRent reports whether the node runs htlc-gp-rent.
func (s *session) underRent() bool {
	info, _ := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{}) // the command itself reports a node that is away
	return info.GetRent() != ""
}

// needRent refuses a flag that a node of an earlier release would ignore.
func (s *session) needRent(flag string) error {
	info, err := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{})
	if err == nil && info.Rent == "" {
		return fmt.Errorf("%s needs gpd --protocol htlc-gp-rent, and this node runs %s", flag, info.Protocol)
	}
	return err
}

// noteLeasesHeld warns the owner of a node that is about to stop.
func (s *session) noteLeasesHeld() {
	channels, _ := s.liveChannels() // Stop reports a node that is away
	if slices.ContainsFunc(channels, func(c *pb.Channel) bool {
		return slices.ContainsFunc(c.Leases, func(l *pb.Lease) bool { return l.Direction == pb.Direction_DIRECTION_INCOMING })
	}) {
		s.note("this node holds leases, and owes rent on them also while it is down")
	}
}

// leased reports whether a route is one of htlc-gp-rent.
func leased(r *pb.Route) bool {
	return slices.ContainsFunc(r.GetHops(), func(h *pb.Hop) bool { return h.WeightMsat != 0 })
}

// printLeaseTerms shows what each hop of a route is asked to sign.
func (s *session) printLeaseTerms(r *pb.Route) {
	t := newTable("LEASE TO", ">WEIGHT (SAT)", ">TOTAL WEIGHT", ">STAKE", ">ATTEMPT FEE", ">GRACE")
	for _, h := range r.Hops {
		t.add(nodeLabel(h.PubKey, h.Alias), amount.Sats(h.WeightMsat), amount.Sats(h.TotalWeightMsat),
			amount.Sats(h.StakeMsat), amount.Sats(h.AttemptFeeMsat), span(uint64(h.GraceMs)))
	}
	s.tableBelow(t)
}

func span(ms uint64) string {
	return (time.Duration(ms) * time.Millisecond).Round(time.Second).String()
}

// dearest gives a channel's leases and bills, those with the most rent first.
func dearest(c *pb.Channel, all bool) (listed []*pb.Lease, left int) {
	listed = slices.Concat(c.Leases, c.Bills)
	slices.SortStableFunc(listed, func(a, b *pb.Lease) int { return cmp.Compare(b.RentMsat, a.RentMsat) })
	if all || len(listed) <= fewLeases {
		return listed, 0
	}
	return listed[:fewLeases], len(listed) - fewLeases
}

// listedContracts leaves out the contracts of the leases that dearest does.
func listedContracts(c *pb.Channel, all bool) []*pb.Contract {
	listed, left := dearest(c, all)
	return slices.DeleteFunc(slices.Clone(c.Contracts), func(k *pb.Contract) bool {
		return left != 0 && !slices.ContainsFunc(listed, func(l *pb.Lease) bool { return l.PaymentHash == k.PaymentHash })
	})
}

func (s *session) printLeases(all bool, channels ...*pb.Channel) {
	t := newTable("CHANNEL", "KIND", "DIRECTION", ">AMOUNT (SAT)", ">STAKE", ">AGE", ">GRACE", ">RENT SO FAR", ">BILLED", "PAYMENT")
	var omissions []string
	for _, c := range channels {
		listed, left := dearest(c, all)
		for _, l := range listed {
			kind, billed := "lease", ""
			if slices.Contains(c.Bills, l) {
				kind, billed = "bill", amount.Sats(l.BilledMsat)
			}
			t.add(shortID(c.ChanId), kind, words(l.Direction), amount.Sats(l.AmountMsat), amount.Sats(l.StakeMsat),
				span(l.AgeMs), span(uint64(l.GraceMs)), amount.Sats(l.RentMsat), billed, abridged(l.PaymentHash))
		}
		if left != 0 {
			omissions = append(omissions, fmt.Sprintf("Channel %s has %d more, with no more rent than these: --all lists them and their contracts.", shortID(c.ChanId), left))
		}
	}
	s.tableBelow(t)
	for _, line := range omissions {
		s.say("%s", line)
	}
}

// printStakes sums up each channel that has something to burn.
func (s *session) printStakes(channels []*pb.Channel) {
	t := newTable("CHANNEL", ">LEASES", ">BILLS", ">PEER OWES (SAT)", ">THIS NODE OWES", "A FORCED CLOSE WOULD BURN")
	for _, c := range channels {
		owedBy := map[pb.Direction]uint64{}
		for _, l := range slices.Concat(c.Leases, c.Bills) {
			owedBy[l.Direction] += l.RentMsat
		}
		if len(owedBy) != 0 || c.BurnMsat != 0 {
			t.add(shortID(c.ChanId), len(c.Leases), len(c.Bills), amount.Sats(owedBy[pb.Direction_DIRECTION_OUTGOING]),
				amount.Sats(owedBy[pb.Direction_DIRECTION_INCOMING]), burnText(c))
		}
	}
	s.tableBelow(t)
	for _, c := range channels {
		for _, d := range c.Disputes {
			s.say("Channel %s has a dispute: %s. To end it: %s", shortID(c.ChanId), claimText(d), remedy(c, d))
		}
	}
}

// burnText is empty for a channel with nothing in its burn output.
func burnText(c *pb.Channel) string {
	return when(c.GetBurnMsat() != 0, fmt.Sprintf("%s of this node's and %s of the peer's", sats(c.GetLocalBurnMsat()), sats(c.GetRemoteBurnMsat())))
}
