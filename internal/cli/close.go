package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const notYetAgreed = "not yet agreed; follow it with pendingchannels"

var closeChannel = command{
	name:  "closechannel",
	short: "Close a channel",
	long: `A cooperative close needs the peer, and waits for the channel's contracts to end. Under
htlc-gp-rent it also waits for leases and disputes, and a forced close burns both sides' stakes in
those: listchannels shows how much.
Never force a close from a data directory that was restored from a backup: the peer could take the
whole balance. Connect to the peer instead, which then closes the channel.`,
	examples:   []string{"closechannel 5f1c...:0", "closechannel --force --chan_point 5f1c...:0"},
	positional: []string{"funding_txid", "output_index"},
	define: func(f flags) action {
		channelPoint := f.channelPoint()
		force := f.Bool("force", false, "publish this node's commitment without asking the peer")
		address := f.String("delivery_addr", "", "pay this node's balance to this `address` instead of its wallet")
		feeRate := f.feeRate("fee rate of a cooperative close, for the channel's opener")
		block := f.Bool("block", false, "wait until every output is resolved")
		return func(s *session) error {
			target, err := channelPoint()
			if err != nil {
				return err
			}
			rate, err := feeRate()
			if err != nil {
				return err
			}
			result, err := s.node.CloseChannel(s.ctx, &pb.CloseChannelRequest{ChannelPoint: target, Force: *force, DeliveryAddress: *address, SatPerVbyte: rate})
			err = s.show(result, err, func() { s.printClosing(target, result) })
			if err == nil && *force {
				s.reportBurn(target)
			}
			if err != nil || !*block {
				return err
			}
			return s.awaitBlocks("the close to end", func() (bool, error) {
				closed, err := s.closedChannel(target)
				return closed != nil, err
			})
		}
	},
}

// channelPoint declares lncli's ways to name a channel.
func (f flags) channelPoint() func() (string, error) {
	txid := f.String("funding_txid", "", "the funding transaction's `id`, or a whole channel point")
	index := f.number("output_index", "the funding output (default 0)")
	point := f.String("chan_point", "", "the channel, as `txid:index`")
	return func() (string, error) {
		target := strings.TrimSpace(cmp.Or(*point, *txid))
		switch {
		case target == "":
			return "", errors.New("name the channel by its channel point, which listchannels shows")
		case *point != "" && *txid != "":
			return "", errExclusive("chan_point", "funding_txid")
		case strings.Trim(target, "0123456789abcdefABCDEF") == "":
			return fmt.Sprintf("%s:%d", target, index.value), nil
		case index.given && strings.Contains(target, ":") && !strings.HasSuffix(target, fmt.Sprint(":", index.value)):
			return "", fmt.Errorf("the channel point %s does not end in output index %d: give one of them", target, index.value)
		}
		return target, nil
	}
}

func (s *session) printClosing(point string, r *pb.CloseChannelResponse) {
	pairs := []any{"Closing transaction", cmp.Or(r.ClosingTxid, notYetAgreed)}
	if r.WaitingFor != "" {
		c, _ := s.liveChannel(point) // the close has begun, whether or not this can be told
		pairs = append(pairs, waitFields(c, r.WaitingFor)...)
	}
	s.fields(pairs...)
}

// reportBurn says what a forced close that has begun destroys.
func (s *session) reportBurn(point string) {
	if c, _ := s.liveChannel(point); c.GetBurnMsat() != 0 {
		s.report(fmt.Sprintf("The forced close of %s burns %s.", shortID(c.ChanId), burnText(c)))
	}
}

// liveChannels are those that are open or closing.
func (s *session) liveChannels() ([]*pb.Channel, error) {
	open, openErr := s.node.ListChannels(s.ctx, &pb.ListChannelsRequest{})
	pending, err := s.node.PendingChannels(s.ctx, &pb.PendingChannelsRequest{})
	all := open.GetChannels()
	for _, p := range slices.Concat(pending.GetClosing(), pending.GetForceClosing()) {
		all = append(all, p.Channel)
	}
	return all, cmp.Or(openErr, err)
}

// liveChannel is nil for a channel that is closed or unknown.
func (s *session) liveChannel(point string) (*pb.Channel, error) {
	all, err := s.liveChannels()
	if i := slices.IndexFunc(all, func(c *pb.Channel) bool { return strings.EqualFold(c.ChannelPoint, point) }); i >= 0 {
		return all[i], nil
	}
	return nil, err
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

var closeAllChannels = command{
	name:     "closeallchannels",
	short:    "Close every open channel",
	long:     "An active channel is closed cooperatively. An inactive one is closed only with --force.",
	examples: []string{"closeallchannels", "closeallchannels --inactive_only --force"},
	define: func(f flags) action {
		inactive := f.Bool("inactive_only", false, "only channels that cannot carry payments now")
		force := f.Bool("force", false, "force the close of inactive channels")
		feeRate := f.feeRate("fee rate of the cooperative closes of channels that this node opened")
		skip := f.BoolP("skip_confirmation", "s", false, "do not ask first")
		return func(s *session) error {
			rate, err := feeRate()
			if err != nil {
				return err
			}
			list, err := s.node.ListChannels(s.ctx, &pb.ListChannelsRequest{InactiveOnly: *inactive})
			if err == nil && len(list.Channels) != 0 && !*skip && s.interactive() {
				err = s.confirm(fmt.Sprintf("Close %d channels?", len(list.Channels)))
			}
			if err != nil {
				return err
			}
			return s.closeAll(list.Channels, *force, rate)
		}
	},
}

// closeAll tries every channel, and fails if any stays open.
func (s *session) closeAll(channels []*pb.Channel, force bool, rate uint64) error {
	rows, t := []object{}, newTable("CHANNEL POINT", "CLOSING TRANSACTION")
	var failures, forced []string
	for _, c := range channels {
		request := &pb.CloseChannelRequest{ChannelPoint: c.ChannelPoint, Force: force && !c.Active}
		if c.Initiator && !request.Force {
			request.SatPerVbyte = rate
		}
		result, err := s.node.CloseChannel(s.ctx, request)
		failure := ""
		if err != nil {
			failure = s.explain(err)
			failures = append(failures, failure)
		} else if request.Force {
			forced = append(forced, c.ChannelPoint)
		}
		waiting := when(c.MaxBurnMsat != 0 && result.GetWaitingFor() != "", "not yet: it waits for "+result.GetWaitingFor())
		t.add(c.ChannelPoint, cmp.Or(result.GetClosingTxid(), when(err != nil, "none: "+failure), waiting, notYetAgreed))
		rows = append(rows, object{
			"remote_pub_key": c.RemotePubkey, "channel_point": c.ChannelPoint, "closing_txid": result.GetClosingTxid(),
			"waiting_for": result.GetWaitingFor(), "error": failure,
		})
	}
	err := s.showObject(object{"channels": rows}, func() { s.table(t, "No channels to close.") })
	for _, point := range forced {
		s.reportBurn(point)
	}
	if err != nil || len(failures) == 0 {
		return err
	}
	return fmt.Errorf("%d of %d channels stay open: %s", len(failures), len(channels), failures[0])
}
