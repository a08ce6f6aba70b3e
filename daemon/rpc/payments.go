package rpc

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/grpc"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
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
	order.Timeout = time.Duration(r.TimeoutSeconds) * time.Second
	return s.follow(stream.Context(), r.NoInflightUpdates,
		func(n *node.Node, watch watcher) error { return n.Payments.Pay(order, watch) },
		func(p *pb.Payment) error { return stream.Send(&pb.PayInvoiceResponse{Payment: p}) })
}

func (s *service) SendToRoute(r *pb.SendToRouteRequest, stream grpc.ServerStreamingServer[pb.SendToRouteResponse]) error {
	hops := r.Route.GetHops()
	if len(hops) == 0 {
		return invalid("the route has no hops")
	}
	options := &pb.RouteOptions{PsiMsat: r.PsiMsat}
	for _, hop := range hops {
		options.Path = append(options.Path, hop.GetPubKey())
	}
	order, err := s.parseOrder(stream.Context(), r.PaymentRequest, r.AmountMsat, options)
	if err != nil {
		return err
	}
	for i, hop := range hops {
		order.Options.Path[i].Channel = channel.ShortID(hop.GetChanId())
	}
	// A fee that the caller has seen is agreed, even above the default limit.
	if fee := penalty.MSat(r.Route.TotalFeesMsat); fee != 0 {
		order.Options.FeeLimit = &fee
	}
	return s.follow(stream.Context(), false,
		func(n *node.Node, watch watcher) error { return n.Payments.Pay(order, watch) },
		func(p *pb.Payment) error { return stream.Send(&pb.SendToRouteResponse{Payment: p}) })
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

func (s *service) parseOrder(ctx context.Context, invoice string, msat uint64, o *pb.RouteOptions) (order payments.Order, err error) {
	order = payments.Order{Invoice: invoice, Amount: penalty.MSat(msat)}
	if order.Request, err = invoices.Decode(invoice); err != nil {
		return order, err
	}
	if order.Options, err = parseOptions(o); err != nil {
		return order, err
	}
	return order, s.hintWayBack(ctx, order.Request)
}

// hintWayBack lets a payment to this node itself end on any of its private
// channels, whatever the invoice names.
func (s *service) hintWayBack(ctx context.Context, r *invoices.Request) (err error) {
	if r.Payee == s.self {
		r.Hints, err = s.hints(ctx)
	}
	return err
}

func parseOptions(o *pb.RouteOptions) (options payments.Options, err error) {
	if o == nil {
		return options, nil
	}
	if len(o.Path) > penalty.MaxHops {
		return options, invalid("the path has %d hops, and the limit is %d", len(o.Path), penalty.MaxHops)
	} else if len(o.Path) != 0 && o.LastHopPubkey != "" {
		return options, invalid("give a path or a last hop, not both")
	}
	options = payments.Options{
		Psi: optionalMSat(o.PsiMsat), FeeLimit: optionalMSat(o.FeeLimitMsat), DepositLimit: optionalMSat(o.DepositLimitMsat),
		Outgoing: channel.ShortID(o.OutgoingChanId),
	}
	for _, key := range o.Path {
		id, err := parseNode(key)
		if err != nil {
			return options, err
		}
		options.Path = append(options.Path, routing.Step{Node: id})
	}
	options.LastHop, err = parseOptionalNode(o.LastHopPubkey)
	return options, err
}

func (s *service) QueryRoutes(ctx context.Context, r *pb.QueryRoutesRequest) (*pb.QueryRoutesResponse, error) {
	order, err := s.parseQuery(ctx, r)
	if err != nil {
		return nil, err
	}
	var route *routing.Route
	err = s.do(ctx, func(n *node.Node) (err error) {
		route, err = n.Payments.Route(order)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &pb.QueryRoutesResponse{Route: s.routeMessage(route)}, nil
}

func (s *service) parseQuery(ctx context.Context, r *pb.QueryRoutesRequest) (payments.Order, error) {
	switch {
	case (r.PaymentRequest == "") == (r.PubKey == ""):
		return payments.Order{}, invalid("give an invoice, or a node and an amount")
	case r.PaymentRequest != "":
		return s.parseOrder(ctx, r.PaymentRequest, r.AmountMsat, r.Options)
	}
	payee, payeeErr := parseNode(r.PubKey)
	options, optionsErr := parseOptions(r.Options)
	request := &invoices.Request{Payee: payee, FinalExpiry: cmp.Or(penalty.Blocks(r.FinalCltvDelta), s.deps.Config.Payments.FinalExpiry)}
	order := payments.Order{Request: request, Amount: penalty.MSat(r.AmountMsat), Options: options}
	return order, cmp.Or(payeeErr, optionsErr, s.hintWayBack(ctx, request))
}

func (s *service) ListPayments(ctx context.Context, r *pb.ListPaymentsRequest) (*pb.ListPaymentsResponse, error) {
	var list []*payments.Payment
	err := s.look(ctx, func(n *node.Node) { list = n.Payments.List(parsePage(r.Page)) })
	response := &pb.ListPaymentsResponse{}
	for _, p := range list {
		response.Payments = append(response.Payments, s.paymentMessage(p))
	}
	response.FirstIndexOffset, response.LastIndexOffset = bounds(response.Payments, (*pb.Payment).GetPaymentIndex)
	return response, err
}

func (s *service) paymentMessage(p *payments.Payment) *pb.Payment {
	m := &pb.Payment{
		PaymentHash: p.Hash.String(), Status: paymentStatuses[p.Status], Phase: paymentPhases[p.Phase],
		AmountMsat: uint64(p.Amount), FeeMsat: uint64(p.Fee), CompensationMsat: uint64(p.Compensation), Preimage: secret(p.Preimage),
		FailureReason: p.Failure, Destination: p.Payee.String(), CreationTimeNs: p.CreatedNS, PaymentIndex: p.Index,
	}
	for _, attempt := range p.Attempts {
		m.Route = s.routeMessage(attempt.Route)
		m.Attempts = append(m.Attempts, &pb.Attempt{Route: m.Route, FailureReason: attempt.Failure})
	}
	return m
}

func (s *service) routeMessage(r *routing.Route) *pb.Route {
	gains := penalty.Outcome(r.Deposits(), len(r.Hops))
	m := &pb.Route{
		Height: uint32(r.Height), TotalAmountMsat: uint64(r.Total()), TotalFeesMsat: uint64(r.Fee()),
		PsiMsat: uint64(r.Psi), SenderGainIfGriefedMsat: gains[0],
	}
	for i, hop := range r.Hops {
		next := r.Hops[min(i+1, len(r.Hops)-1)]
		m.Hops = append(m.Hops, &pb.Hop{
			PubKey: hop.Node.String(), Alias: s.alias(hop.Node), ChanId: uint64(hop.Channel),
			AmountMsat: uint64(hop.Amount), Expiry: uint32(hop.Expiry), DepositMsat: uint64(hop.Deposit),
			FeeMsat: uint64(hop.Amount - next.Amount), GainIfGriefedMsat: gains[i+1],
		})
	}
	return m
}
