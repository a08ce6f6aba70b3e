package rpc

import (
	"context"
	"time"

	"google.golang.org/grpc"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/step"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var entryKinds = map[ledger.Kind]pb.EntryKind{
	ledger.RoutingFee:      pb.EntryKind_ENTRY_KIND_ROUTING_FEE,
	ledger.PaymentFee:      pb.EntryKind_ENTRY_KIND_PAYMENT_FEE,
	ledger.PaymentSent:     pb.EntryKind_ENTRY_KIND_PAYMENT_SENT,
	ledger.PaymentReceived: pb.EntryKind_ENTRY_KIND_PAYMENT_RECEIVED,
	ledger.Penalty:         pb.EntryKind_ENTRY_KIND_PENALTY,
	ledger.Compensation:    pb.EntryKind_ENTRY_KIND_COMPENSATION,
	ledger.ChainFee:        pb.EntryKind_ENTRY_KIND_CHAIN_FEE,
	ledger.Justice:         pb.EntryKind_ENTRY_KIND_JUSTICE,
	ledger.DustLoss:        pb.EntryKind_ENTRY_KIND_DUST_LOSS,
	ledger.AnchorPaid:      pb.EntryKind_ENTRY_KIND_ANCHOR_PAID,
	ledger.AnchorSwept:     pb.EntryKind_ENTRY_KIND_ANCHOR_SWEPT,

	ledger.AttemptFeePaid:     pb.EntryKind_ENTRY_KIND_ATTEMPT_FEE_PAID,
	ledger.AttemptFeeReceived: pb.EntryKind_ENTRY_KIND_ATTEMPT_FEE_RECEIVED,
	ledger.RentPaid:           pb.EntryKind_ENTRY_KIND_RENT_PAID,
	ledger.RentReceived:       pb.EntryKind_ENTRY_KIND_RENT_RECEIVED,
	ledger.Burned:             pb.EntryKind_ENTRY_KIND_BURNED,
}

var eventKinds = map[step.EventKind]pb.EventKind{
	step.Proposed:       pb.EventKind_EVENT_KIND_PROPOSED,
	step.Rejected:       pb.EventKind_EVENT_KIND_REJECTED,
	step.DepositLocked:  pb.EventKind_EVENT_KIND_DEPOSIT_LOCKED,
	step.PaymentLocked:  pb.EventKind_EVENT_KIND_PAYMENT_LOCKED,
	step.Aborted:        pb.EventKind_EVENT_KIND_ABORTED,
	step.Settled:        pb.EventKind_EVENT_KIND_SETTLED,
	step.Cancelled:      pb.EventKind_EVENT_KIND_CANCELLED,
	step.Forfeited:      pb.EventKind_EVENT_KIND_FORFEITED,
	step.TimedOut:       pb.EventKind_EVENT_KIND_TIMED_OUT,
	step.ChannelOpened:  pb.EventKind_EVENT_KIND_CHANNEL_OPENED,
	step.ChannelClosing: pb.EventKind_EVENT_KIND_CHANNEL_CLOSING,
	step.ChannelClosed:  pb.EventKind_EVENT_KIND_CHANNEL_CLOSED,
	step.Leased:         pb.EventKind_EVENT_KIND_LEASED,
	step.RentAccruing:   pb.EventKind_EVENT_KIND_RENT_ACCRUING,
	step.RentPaid:       pb.EventKind_EVENT_KIND_RENT_PAID,
	step.Disputed:       pb.EventKind_EVENT_KIND_DISPUTED,
	step.DisputeEased:   pb.EventKind_EVENT_KIND_DISPUTE_EASED,
}

func (s *service) Ledger(ctx context.Context, r *pb.LedgerRequest) (*pb.LedgerResponse, error) {
	var (
		response *pb.LedgerResponse
		entries  []ledger.Entry
	)
	err := s.look(ctx, func(n *node.Node) {
		if response = totals(n.Ledger); !r.TotalsOnly {
			entries = n.Ledger.List(parsePage(r.Page), nil)
		}
	})
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		txid := text(e.Txid)
		response.Entries = append(response.Entries, &pb.LedgerEntry{
			Index: e.Index, TimestampNs: e.TimeNS, Height: uint32(e.Height), Kind: entryKinds[e.Kind], AmountMsat: uint64(e.Amount),
			ChannelPoint: text(e.Channel), Peer: text(e.Peer), PaymentHash: text(e.Hash), Txid: txid, OnChain: txid != "",
		})
	}
	response.Entries = fitPage(response.Entries, r.Page)
	response.FirstIndexOffset, response.LastIndexOffset = bounds(response.Entries, (*pb.LedgerEntry).GetIndex)
	return response, nil
}

func totals(book *ledger.Ledger) *pb.LedgerResponse {
	total := func(kind ledger.Kind) uint64 { return uint64(book.Total(kind)) }
	return &pb.LedgerResponse{
		CompensationReceivedMsat: total(ledger.Compensation), PenaltyPaidMsat: total(ledger.Penalty),
		RoutingFeesMsat: total(ledger.RoutingFee), ChainFeesSat: int64(book.Total(ledger.ChainFee).Sat()),
		PaymentsSentMsat: total(ledger.PaymentSent), PaymentsReceivedMsat: total(ledger.PaymentReceived),
		PaymentFeesMsat: total(ledger.PaymentFee), JusticeMsat: total(ledger.Justice), DustLossMsat: total(ledger.DustLoss),
		AnchorsPaidSat: int64(book.Total(ledger.AnchorPaid).Sat()), AnchorsSweptSat: int64(book.Total(ledger.AnchorSwept).Sat()),
		AttemptFeesPaidMsat: total(ledger.AttemptFeePaid), AttemptFeesReceivedMsat: total(ledger.AttemptFeeReceived),
		RentPaidMsat: total(ledger.RentPaid), RentReceivedMsat: total(ledger.RentReceived), BurnedMsat: total(ledger.Burned),
	}
}

func (s *service) ForwardingHistory(ctx context.Context, r *pb.ForwardingHistoryRequest) (*pb.ForwardingHistoryResponse, error) {
	if r.EndTime != 0 && r.EndTime < r.StartTime {
		return nil, invalid("the end time is before the start time")
	}
	wanted := func(e *ledger.Entry) bool {
		at := e.TimeNS / int64(time.Second)
		return e.Forward != nil && at >= r.StartTime && (r.EndTime == 0 || at <= r.EndTime)
	}
	var entries []ledger.Entry
	err := s.look(ctx, func(n *node.Node) { entries = n.Ledger.List(parsePage(r.Page), wanted) })
	response := &pb.ForwardingHistoryResponse{}
	for _, e := range entries {
		response.ForwardingEvents = append(response.ForwardingEvents, &pb.Forward{
			Index: e.Index, TimestampNs: e.TimeNS, ChanIdIn: uint64(e.Forward.In), ChanIdOut: uint64(e.Forward.Out),
			AmtInMsat: uint64(e.Forward.Amount + e.Amount), AmtOutMsat: uint64(e.Forward.Amount), FeeMsat: uint64(e.Amount), PaymentHash: text(e.Hash),
		})
	}
	response.ForwardingEvents = fitPage(response.ForwardingEvents, r.Page)
	response.FirstIndexOffset, response.LastIndexOffset = bounds(response.ForwardingEvents, (*pb.Forward).GetIndex)
	return response, err
}

func (s *service) Events(_ *pb.EventsRequest, stream grpc.ServerStreamingServer[pb.EventsResponse]) error {
	ctx, subscription := stream.Context(), s.deps.Driver.Subscribe()
	defer subscription.Close()
	live := &pb.Event{Kind: pb.EventKind_EVENT_KIND_SUBSCRIBED, TimestampNs: time.Now().UnixNano()}
	if err := s.look(ctx, func(n *node.Node) { live.Height = uint32(n.Height()) }); err != nil {
		return err
	}
	if err := stream.Send(&pb.EventsResponse{Event: live}); err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case batch, open := <-subscription.Events():
			if !open {
				return subscription.Err()
			}
			for i := range batch {
				if err := stream.Send(&pb.EventsResponse{Event: eventMessage(&batch[i])}); err != nil {
					return err
				}
			}
		}
	}
}

func eventMessage(e *step.Event) *pb.Event {
	txid := text(e.Txid)
	m := &pb.Event{
		Kind: eventKinds[e.Kind], TimestampNs: e.Time.UnixNano(), Height: uint32(e.Height),
		ChannelPoint: text(e.Channel), ChanId: uint64(e.ShortID), Peer: text(e.Peer),
		PaymentHash: text(e.Lock.Hashes.Payment), AmountMsat: uint64(e.Lock.Amount), DepositMsat: uint64(e.Lock.Deposit),
		Expiry: uint32(e.Lock.Expiry), OnChain: txid != "", Txid: txid, Detail: e.Detail,
		RentMsat: uint64(e.Rent), TotalWeightMsat: uint64(e.Lease.Total), StakeMsat: uint64(e.Lease.Stake), AttemptFeeMsat: uint64(e.Lease.Fee),
	}
	if e.Kind < step.ChannelOpened || e.Kind > step.ChannelClosed {
		m.Direction = direction(e.Outgoing)
	}
	return m
}
