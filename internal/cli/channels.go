package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/daemon/config"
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
		peer := f.nodeName("node_key", "the peer's public `key`, or key@host:port")
		address := f.String("connect", "", "connect to the peer at `host:port` first")
		local := f.sat("local_amt", "what this node puts in")
		remote := f.sat("remote_amt", "what the peer is asked to put in from its own wallet")
		push := f.sat("push_amt", "the part of local_amt that is given to the peer")
		private := f.Bool("private", false, "do not announce the channel")
		feeRate := f.feeRate("fee rate of the funding transaction")
		checkConfs := f.minConfs()
		policy := f.firstPolicy()
		block := f.Bool("block", false, "wait until the channel is open")
		return func(s *session) error {
			rate, rateErr := feeRate()
			fees, feesErr := policy()
			name, at, _ := strings.Cut(*peer, "@")
			key, known, err := s.target.peer(name)
			if err = cmp.Or(err, rateErr, feesErr, checkConfs()); err == nil && cmp.Or(*address, at, known) != "" {
				_, err = s.connect(key, cmp.Or(*address, at, known), connectTimeout)
			}
			if err != nil {
				return err
			}
			result, err := s.node.OpenChannel(s.ctx, &pb.OpenChannelRequest{
				PubKey: key, LocalAmountSat: int64(local.value), RemoteAmountSat: int64(remote.value),
				PushSat: int64(push.value), Private: *private, SatPerVbyte: rate,
			})
			if err == nil && fees != nil {
				fees.ChannelPoint = result.ChannelPoint
				if _, err := s.node.UpdateChannelPolicy(s.ctx, fees); err != nil {
					s.note("the channel has the node's usual fees, so run updatechanpolicy: " + s.explain(err))
				}
			}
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

// firstPolicy declares a new channel's fees. The request is nil without them,
// and is checked here because it is sent only once the coins are committed.
func (f flags) firstPolicy() func() (*pb.UpdateChannelPolicyRequest, error) {
	base := f.amount("base_fee_msat", "the channel's fixed forwarding fee (default: the node's)")
	ppm := f.number("fee_rate_ppm", "its proportional fee, in parts per million (default: the node's)")
	return func() (*pb.UpdateChannelPolicyRequest, error) {
		switch {
		case base.value > uint64(config.MaxBaseFee):
			return nil, fmt.Errorf("--base_fee_msat can be at most %d", config.MaxBaseFee)
		case ppm.value > config.MaxFeePPM:
			return nil, fmt.Errorf("--fee_rate_ppm can be at most %d", config.MaxFeePPM)
		case !base.given && !ppm.given:
			return nil, nil
		}
		return &pb.UpdateChannelPolicyRequest{BaseFeeMsat: base.pointer(), FeeRatePpm: ppm.pointer()}, nil
	}
}

func (s *session) awaitOpen(point string) error {
	return s.awaitBlocks("the channel to open", func() (bool, error) {
		if closed, err := s.closedChannel(point); err != nil {
			return false, err
		} else if closed != nil {
			return false, fmt.Errorf("the channel did not open: %s", cmp.Or(closed.Reason, words(closed.CloseType)))
		}
		open, err := s.node.ListChannels(s.ctx, &pb.ListChannelsRequest{})
		return slices.ContainsFunc(open.GetChannels(), func(c *pb.Channel) bool { return c.ChannelPoint == point }), err
	})
}
