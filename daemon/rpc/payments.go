package rpc

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// maxUnsent is how many snapshots wait for a slow reader. Each one supersedes
// those before it, so the oldest can go.
const maxUnsent = 16

var paymentStatuses = map[payments.Status]pb.PaymentStatus{
	payments.InFlight:  pb.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT,
	payments.Succeeded: pb.PaymentStatus_PAYMENT_STATUS_SUCCEEDED,
	payments.Failed:    pb.PaymentStatus_PAYMENT_STATUS_FAILED,
	payments.Griefed:   pb.PaymentStatus_PAYMENT_STATUS_GRIEFED,
}

var paymentPhases = map[forwarding.Phase]pb.PaymentPhase{
	forwarding.Routing:     pb.PaymentPhase_PAYMENT_PHASE_ROUTING,
	forwarding.Proposed:    pb.PaymentPhase_PAYMENT_PHASE_PROPOSED,
	forwarding.DepositHeld: pb.PaymentPhase_PAYMENT_PHASE_DEPOSIT_HELD,
	forwarding.Paid:        pb.PaymentPhase_PAYMENT_PHASE_PAID,
	forwarding.Released:    pb.PaymentPhase_PAYMENT_PHASE_RELEASED,
}

type watcher = func(*payments.Payment)

func (s *service) PayInvoice(r *pb.PayInvoiceRequest, stream grpc.ServerStreamingServer[pb.PayInvoiceResponse]) error {
	order, err := s.parseOrder(stream.Context(), r.PaymentRequest, r.AmountMsat, r.Options)
	if err != nil {
		return err
	}
	order.Timeout, order.Options.MaxAttempts = time.Duration(r.TimeoutSeconds)*time.Second, r.MaxAttempts
	return s.pay(stream.Context(), order, r.NoInflightUpdates, func(p *pb.Payment) error { return stream.Send(&pb.PayInvoiceResponse{Payment: p}) })
}

func (s *service) SendToRoute(r *pb.SendToRouteRequest, stream grpc.ServerStreamingServer[pb.SendToRouteResponse]) error {
	order, err := s.parseRouteOrder(stream.Context(), r)
	if err != nil {
		return err
	}
	order.Options.MaxAttempts = r.MaxAttempts
	return s.pay(stream.Context(), order, false, func(p *pb.Payment) error { return stream.Send(&pb.SendToRouteResponse{Payment: p}) })
}

var errNotSynced = errors.New("not synced")

// pay starts a payment and follows it. It waits for a node that is catching up,
// but not for a btcd that is away.
func (s *service) pay(ctx context.Context, order payments.Order, finalOnly bool, send func(*pb.Payment) error) error {
	start := func(n *node.Node, watch watcher) error { return n.Payments.Pay(order, watch) }
	err := s.follow(ctx, finalOnly, func(n *node.Node, watch watcher) error {
		if !n.Synced() {
			return errNotSynced
		}
		return start(n, watch)
	}, send)
	if !errors.Is(err, errNotSynced) {
		return err
	}
	if err := s.requireBtcd(ctx); err != nil {
		return err
	}
	return s.follow(ctx, finalOnly, start, send)
}

func (s *service) TrackPayment(r *pb.TrackPaymentRequest, stream grpc.ServerStreamingServer[pb.TrackPaymentResponse]) error {
	hash, err := parse32[channel.PaymentHash]("payment hash", r.PaymentHash)
	if err != nil {
		return err
	}
	// A payment can be in flight for days, and must not collect the watchers of
	// callers that have gone. Only the core touches unwatch.
	var unwatch func()
	defer func() {
		_ = s.look(context.WithoutCancel(stream.Context()), func(*node.Node) { // fails only if the node has stopped
			if unwatch != nil {
				unwatch()
			}
		})
	}()
	return s.follow(stream.Context(), false,
		func(n *node.Node, watch watcher) (err error) {
			unwatch, err = n.Payments.Watch(hash, watch)
			return err
		},
		func(p *pb.Payment) error { return stream.Send(&pb.TrackPaymentResponse{Payment: p}) })
}

// follow runs start in the core, then sends what its watcher sees until the payment ends.
func (s *service) follow(ctx context.Context, finalOnly bool, start func(*node.Node, watcher) error, send func(*pb.Payment) error) error {
	snapshots := make(chan *payments.Payment, maxUnsent)
	watch := func(p *payments.Payment) {
		if !finalOnly || p.Status != payments.InFlight {
			offer(snapshots, p)
		}
	}
	if err := s.do(ctx, func(n *node.Node) error { return start(n, watch) }); err != nil {
		return err
	}
	for {
		p, err := await(ctx, s, snapshots)
		if err != nil {
			return err
		}
		if err := send(s.paymentMessage(p)); err != nil || p.Status != payments.InFlight {
			return err
		}
	}
}

func (s *service) ListPayments(ctx context.Context, r *pb.ListPaymentsRequest) (*pb.ListPaymentsResponse, error) {
	var list []*payments.Payment
	response := &pb.ListPaymentsResponse{}
	err := s.look(ctx, func(n *node.Node) {
		if list = n.Payments.List(parsePage(r.Page)); r.CountTotalPayments {
			response.TotalNumPayments = n.Payments.Total()
		}
	})
	if err != nil {
		return nil, err
	}
	for _, p := range list {
		response.Payments = append(response.Payments, s.paymentMessage(p))
	}
	response.Payments = fitPage(response.Payments, r.Page)
	response.FirstIndexOffset, response.LastIndexOffset = bounds(response.Payments, (*pb.Payment).GetPaymentIndex)
	return response, nil
}

func (s *service) paymentMessage(p *payments.Payment) *pb.Payment {
	m := &pb.Payment{
		PaymentHash: p.Hash.String(), Status: paymentStatuses[p.Status], Phase: paymentPhases[p.Phase],
		AmountMsat: uint64(p.Amount), FeeMsat: uint64(p.Fee), CompensationMsat: uint64(p.Compensation), Preimage: secret(p.Preimage),
		FailureReason: p.Failure, Destination: p.Payee.String(), CreationTimeNs: p.CreatedNS, PaymentIndex: p.Index,
		AttemptFeesMsat: uint64(p.AttemptFees),
	}
	for _, attempt := range p.Attempts {
		m.Route = s.routeMessage(attempt.Route)
		m.Attempts = append(m.Attempts, &pb.Attempt{Route: m.Route, FailureReason: attempt.Failure})
	}
	return m
}
