package cli

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"time"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var updateChanPolicy = command{
	name:       "updatechanpolicy",
	short:      "Change what the node asks for forwarding",
	long:       "What is not given stays as it is. Without a channel point, every open channel changes.",
	examples:   []string{"updatechanpolicy --base_fee_msat 0 --fee_rate_ppm 100", "updatechanpolicy 1000 0.000001 40 5f1c...:0"},
	positional: []string{"base_fee_msat", "fee_rate", "time_lock_delta", "chan_point"},
	define: func(f flags) action {
		base := f.amount("base_fee_msat", "the fixed fee")
		rate := declare(f, "fee_rate", "fraction", "the proportional fee, such as 0.000001", parseFeeRate)
		ppm := f.number("fee_rate_ppm", "the same, in parts per million")
		delta := f.number("time_lock_delta", "blocks between the incoming and the outgoing expiry")
		least := f.amount("min_htlc_msat", "the smallest payment to forward")
		most := f.amount("max_htlc_msat", "the largest payment to forward; 0 lifts the limit")
		point := f.String("chan_point", "", "the channel, as `txid:index`")
		return func(s *session) error {
			switch {
			case rate.given && ppm.given:
				return errExclusive("fee_rate", "fee_rate_ppm")
			case f.Changed("chan_point") && *point == "":
				return errors.New("the channel point is empty: leave it out to change every channel")
			}
			result, err := s.node.UpdateChannelPolicy(s.ctx, &pb.UpdateChannelPolicyRequest{
				ChannelPoint: *point, BaseFeeMsat: base.pointer(), FeeRatePpm: cmp.Or(rate.pointer(), ppm.pointer()),
				TimeLockDelta: delta.pointer(), MinHtlcMsat: least.pointer(), MaxHtlcMsat: most.pointer(),
			})
			if most.given && most.value == 0 && len(result.GetChannelPoints()) != 0 {
				s.report("--max_htlc_msat 0 lifted the limit, so the largest payment is now the channel's capacity. To keep a limit, as 0 does in lncli, leave the flag out.")
			}
			return s.show(result, err, func() {
				t := newTable("UPDATED", "POLICY")
				for i, point := range result.ChannelPoints {
					var policy *pb.RoutingPolicy
					if i < len(result.Policies) { // an older daemon gives none
						policy = result.Policies[i]
					}
					t.add(point, policyText(policy)+limitsText(policy))
				}
				s.table(t, "No open channels.")
			})
		}
	},
}

// parseFeeRate turns a decimal fraction into parts per million.
func parseFeeRate(text string) (uint32, error) {
	if strings.Trim(text, "0123456789.") == "" {
		if rate, ok := new(big.Rat).SetString(text); ok && rate.Cmp(big.NewRat(1, 1)) <= 0 && rate.Mul(rate, big.NewRat(1e6, 1)).IsInt() {
			return uint32(rate.Num().Uint64()), nil
		}
	}
	return 0, fmt.Errorf("%q is not a fraction from 0 to 1 in steps of 0.000001", text)
}

func policyText(p *pb.RoutingPolicy) string {
	if p == nil {
		return "unknown"
	}
	return fmt.Sprintf("%d msat + %d ppm, Δ %d%s", p.FeeBaseMsat, p.FeeRateMilliMsat, p.TimeLockDelta, when(p.Disabled, ", disabled"))
}

// limitsText goes after policyText.
func limitsText(p *pb.RoutingPolicy) string {
	return when(p != nil, fmt.Sprintf(", from %s to %s", sats(p.GetMinHtlc()), sats(p.GetMaxHtlcMsat())))
}

var feeReport = command{
	name:     "feereport",
	short:    "Show each channel's forwarding fee, and what the node has earned",
	examples: []string{"feereport"},
	define: func(flags) action {
		return func(s *session) error {
			info, err := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{})
			if err != nil {
				return err
			}
			graph, graphErr := s.ownView()
			earned, err := s.earnedWithin(1, 7, 30)
			if err := cmp.Or(graphErr, err); err != nil {
				return err
			}
			rows, t := []object{}, newTable("CHANNEL", "POLICY", "CHANNEL POINT")
			for _, e := range graph.Edges {
				if p := (map[string]*pb.RoutingPolicy{e.Node1Pub: e.Node1Policy, e.Node2Pub: e.Node2Policy})[info.IdentityPubkey]; p != nil {
					t.add(shortID(e.ChannelId), policyText(p)+limitsText(p), e.ChanPoint)
					rows = append(rows, object{
						"chan_id": fmt.Sprint(e.ChannelId), "channel_point": e.ChanPoint, "base_fee_msat": fmt.Sprint(p.FeeBaseMsat),
						"fee_per_mil": fmt.Sprint(p.FeeRateMilliMsat), "fee_rate": float64(p.FeeRateMilliMsat) / 1e6,
					})
				}
			}
			whole := func(msat uint64) string { return fmt.Sprint(msat / 1000) }
			return s.showObject(object{"channel_fees": rows, "day_fee_sum": whole(earned[0]), "week_fee_sum": whole(earned[1]), "month_fee_sum": whole(earned[2])}, func() {
				s.table(t, "No open channels.")
				s.say("")
				s.fields("Earned in a day", sats(earned[0]), "In a week", sats(earned[1]), "In 30 days", sats(earned[2]))
			})
		}
	},
}

// earnedWithin sums the forwarding fees of some last days, the longest span last.
func (s *session) earnedWithin(days ...int) (msat []uint64, err error) {
	now := time.Now()
	everything := paging{offset: new(uint64), limit: &option[uint32]{}, forwards: new(true)}
	forwards, err := s.forwards(everything, now.AddDate(0, 0, -days[len(days)-1]).Unix(), 0)
	msat = make([]uint64, len(days))
	for _, e := range forwards {
		for i, n := range days {
			if e.TimestampNs >= now.AddDate(0, 0, -n).UnixNano() {
				msat[i] += e.FeeMsat
			}
		}
	}
	return msat, err
}
