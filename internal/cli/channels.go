package cli

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var openChannel = command{
	name:  "openchannel",
	short: "Open a channel",
	long: `A payee places a deposit from its own side of the channel, so a peer with no balance
cannot be paid. Give it one with --remote_amt, which it must allow with gpd --maxcontribution,
or with --push_amt.`,
	examples:   []string{"openchannel 02ab... 10m --remote_amt 10m", "openchannel --node_key 02ab... --connect 127.0.0.1:9735 --local_amt 0.2btc --push_amt 0.1btc"},
	positional: []string{"node_key", "local_amt", "push_amt"},
	required:   []string{"node_key", "local_amt"},
	define: func(f flags) action {
		peer := f.nodeName("node_key", "the peer's public `key`")
		address := f.String("connect", "", "connect to the peer at `host:port` first")
		local := f.sat("local_amt", "what this node puts in")
		remote := f.sat("remote_amt", "what the peer is asked to put in from its own wallet")
		push := f.sat("push_amt", "the part of local_amt that is given to the peer")
		private := f.Bool("private", false, "do not announce the channel")
		rate := f.number("sat_per_vbyte", "fee rate of the funding transaction (default: the node's)")
		block := f.Bool("block", false, "wait until the channel is open")
		return func(s *session) error {
			key, known, err := s.target.peer(*peer)
			if at := cmp.Or(*address, known); err == nil && at != "" {
				_, err = s.connect(key, at, connectTimeout)
			}
			if err != nil {
				return err
			}
			result, err := s.node.OpenChannel(s.ctx, &pb.OpenChannelRequest{
				PubKey: key, LocalAmountSat: int64(local.value), RemoteAmountSat: int64(remote.value),
				PushSat: int64(push.value), Private: *private, SatPerVbyte: uint64(rate.value),
			})
			err = s.show(result, err, func() {
				s.fields("Channel point", result.ChannelPoint)
				s.say("The channel opens once its funding transaction is deep enough.")
			})
			if err != nil || !*block {
				return err
			}
			return s.awaitOpen(result.ChannelPoint)
		}
	},
}

func (s *session) awaitOpen(point string) error {
	return s.await(func() (bool, error) {
		if closed, err := s.closedChannel(point); err != nil {
			return false, err
		} else if closed != nil {
			return false, fmt.Errorf("the channel did not open: %s", cmp.Or(closed.Reason, words(closed.CloseType)))
		}
		open, err := s.node.ListChannels(s.ctx, &pb.ListChannelsRequest{})
		return slices.ContainsFunc(open.GetChannels(), func(c *pb.Channel) bool { return c.ChannelPoint == point }), err
	})
}

// closedChannel is nil for a channel that is not closed.
func (s *session) closedChannel(point string) (*pb.ClosedChannel, error) {
	closed, err := s.node.ClosedChannels(s.ctx, &pb.ClosedChannelsRequest{})
	for _, c := range closed.GetChannels() {
		if strings.EqualFold(c.ChannelPoint, point) {
			return c, nil
		}
	}
	return nil, err
}

var closeChannel = command{
	name:       "closechannel",
	short:      "Close a channel",
	long:       "A cooperative close needs the peer, and waits for the channel's contracts to end.",
	examples:   []string{"closechannel 5f1c...:0", "closechannel --force --chan_point 5f1c...:0"},
	positional: []string{"funding_txid", "output_index"},
	define: func(f flags) action {
		txid := f.String("funding_txid", "", "the funding transaction's `id`, or a whole channel point")
		index := f.number("output_index", "the funding output (default 0)")
		point := f.String("chan_point", "", "the channel, as `txid:index`")
		force := f.Bool("force", false, "publish this node's commitment without asking the peer")
		address := f.String("delivery_addr", "", "pay this node's balance to this `address` instead of its wallet")
		rate := f.number("sat_per_vbyte", "fee rate of a cooperative close, for the channel's opener (default: the node's)")
		block := f.Bool("block", false, "wait until every output is resolved")
		return func(s *session) error {
			target := strings.TrimSpace(cmp.Or(*point, *txid))
			switch {
			case target == "":
				return errors.New("name the channel by its channel point, which listchannels shows")
			case *point != "" && *txid != "":
				return errExclusive("chan_point", "funding_txid")
			case !strings.Contains(target, ":"):
				target = fmt.Sprintf("%s:%d", target, index.value)
			}
			result, err := s.node.CloseChannel(s.ctx, &pb.CloseChannelRequest{
				ChannelPoint: target, Force: *force, DeliveryAddress: *address, SatPerVbyte: uint64(rate.value),
			})
			err = s.show(result, err, func() {
				s.fields("Closing transaction", cmp.Or(result.ClosingTxid, "not yet agreed; follow it with pendingchannels"))
			})
			if err != nil || !*block {
				return err
			}
			return s.await(func() (bool, error) {
				closed, err := s.closedChannel(target)
				return closed != nil, err
			})
		}
	},
}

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
		most := f.amount("max_htlc_msat", "the largest payment to forward")
		point := f.String("chan_point", "", "the channel, as `txid:index`")
		return func(s *session) error {
			if rate.given && ppm.given {
				return errExclusive("fee_rate", "fee_rate_ppm")
			}
			result, err := s.node.UpdateChannelPolicy(s.ctx, &pb.UpdateChannelPolicyRequest{
				ChannelPoint: *point, BaseFeeMsat: base.pointer(), FeeRatePpm: cmp.Or(rate.pointer(), ppm.pointer()),
				TimeLockDelta: delta.pointer(), MinHtlcMsat: least.pointer(), MaxHtlcMsat: most.pointer(),
			})
			return s.show(result, err, func() {
				t := newTable("UPDATED")
				for _, point := range result.ChannelPoints {
					t.add(point)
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
