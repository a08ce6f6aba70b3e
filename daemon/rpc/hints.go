package rpc

import (
	"cmp"
	"context"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const maxHints = 20

// hint has r name the private channels, those with the most to send us first.
func (s *service) hint(ctx context.Context, r *invoices.Request) error {
	all, err := s.channels(ctx)
	slices.SortStableFunc(all, func(a, b link.Status) int {
		return cmp.Compare(b.State.Balances[b.Local.Other()], a.State.Balances[a.Local.Other()])
	})
	r.Hints, r.HintLimits = nil, nil
	for _, c := range all {
		p, known := s.deps.Gossip.PeerPolicy(c.ShortID)
		if known && c.Private && c.Phase == link.Open && p.BaseFee <= config.MaxBaseFee && len(r.Hints) < maxHints {
			r.Hints = append(r.Hints, []invoices.HintHop{{Node: c.Peer, Channel: c.ShortID, BaseFee: p.BaseFee, FeePPM: p.FeePPM, ExpiryDelta: p.Delta}})
			// The limits are the channel's own, whatever the peer says of them.
			setHintLimits(r, c.ShortID, c.Policy.Scarcity)
		}
	}
	return err
}

func setHintLimits(r *invoices.Request, id channel.ShortID, limits penalty.Scarcity) {
	if limits == (penalty.Scarcity{}) {
		return
	}
	if r.HintLimits == nil {
		r.HintLimits = map[channel.ShortID]penalty.Scarcity{}
	}
	r.HintLimits[id] = limits
}

// addHints adds a caller's to those that r has.
func addHints(r *invoices.Request, hints []*pb.RouteHint) error {
	for _, hint := range hints {
		var hops []invoices.HintHop
		for _, h := range hint.GetHopHints() {
			node, err := parseNode(h.GetNodeId())
			if err != nil {
				return err
			} else if h.GetChanId() == 0 {
				return invalid("a route hint needs a chan_id")
			}
			id := channel.ShortID(h.ChanId)
			hops = append(hops, invoices.HintHop{
				Node: node, Channel: id, BaseFee: penalty.MSat(h.FeeBaseMsat), FeePPM: h.FeeProportionalMillionths, ExpiryDelta: penalty.Blocks(h.CltvExpiryDelta),
			})
			limits := penalty.Scarcity{Capacity: penalty.MSat(h.CapacityMsat), Slots: h.Slots, MaxDust: penalty.MSat(h.MaxDustMsat), MaxBurn: penalty.MSat(h.MaxBurnMsat)}
			if limits != (penalty.Scarcity{}) && (limits.Slots == 0 || limits.Capacity == 0 || limits.Capacity > penalty.MaxMSat) {
				return invalid("a route hint with limits needs slots, and a capacity_msat of at most 21 million bitcoin")
			}
			setHintLimits(r, id, limits)
		}
		r.Hints = append(r.Hints, hops)
	}
	return nil
}

func hintMessages(r *invoices.Request) (hints []*pb.RouteHint) {
	for _, hops := range r.Hints {
		hint := &pb.RouteHint{}
		for _, h := range hops {
			limits := r.HintLimits[h.Channel]
			hint.HopHints = append(hint.HopHints, &pb.HopHint{
				NodeId: h.Node.String(), ChanId: uint64(h.Channel), FeeBaseMsat: uint64(h.BaseFee),
				FeeProportionalMillionths: h.FeePPM, CltvExpiryDelta: uint32(h.ExpiryDelta),
				CapacityMsat: uint64(limits.Capacity), Slots: limits.Slots, MaxDustMsat: uint64(limits.MaxDust), MaxBurnMsat: uint64(limits.MaxBurn),
			})
		}
		hints = append(hints, hint)
	}
	return hints
}
